#include "postern/base/json.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>

#include "postern/base/json_writer.h"

#define READ_FLAGS (JSON_DECODE_ANY | JSON_ALLOW_NUL)

static _Thread_local bool on_heap;

static void *allocate(size_t size)
{
    return on_heap ? malloc(size) : arena_alloc(size);
}

static void release(void *memory)
{
    if (on_heap)
        free(memory);
}

void json_init(void)
{
    json_set_alloc_funcs(allocate, release);
    json_object_seed(0);
}

void json_use_heap(bool use)
{
    on_heap = use;
}

/* The digits of a number, without its sign, point, exponent and outer zeros. */
static const char *significant_digits(const char *number)
{
    char *digits = arena_alloc(strlen(number) + 1);
    size_t count = 0;

    for (; *number && *number != 'e' && *number != 'E'; number++)
        if (isdigit((unsigned char)*number) && (count || *number != '0'))
            digits[count++] = *number;
    while (count && digits[count - 1] == '0')
        digits[--count] = '\0';
    return digits;
}

/* jansson refuses an integer that overflows, but rounds a real without a word. */
static bool survives_as_double(const char *number)
{
    if (!strpbrk(number, ".eE"))
        return true;

    double value = strtod(number, NULL);
    return isfinite(value) &&
           equal(significant_digits(number), significant_digits(json_write_real(value)));
}

static size_t skip_string(struct bytes text, size_t at)
{
    for (at++; at < text.size && text.data[at] != '"'; at++)
        at += text.data[at] == '\\';
    return at;
}

static const struct error *unheld_number(const char *what, size_t at)
{
    return FAILF(bad_request,
                 "%s has a number near byte %zu that a 64-bit integer or float cannot hold "
                 "exactly. Send it as a string.",
                 what, at + 1);
}

/* Runs before the parser, so that no tree is built for text that is over a limit. */
static fallible check_limits(const char *what, struct bytes text)
{
    size_t depth = 0, values = 0;

    for (size_t at = 0; at < text.size; at++) {
        unsigned char c = text.data[at];

        if (c == '"') {
            at = skip_string(text, at);
        } else if (c == '{' || c == '[' || c == ',') {
            if (c != ',' && ++depth > JSON_MAX_DEPTH)
                return FAILF(bad_request, "%s is nested deeper than %d levels.", what,
                             JSON_MAX_DEPTH);
            if (++values > JSON_MAX_VALUES)
                return FAILF(bad_request, "%s has more than %d values.", what, JSON_MAX_VALUES);
        } else if (c == '}' || c == ']') {
            depth -= depth > 0;
        } else if (isdigit(c)) {
            size_t start = at;

            while (at + 1 < text.size && text.data[at + 1] &&
                   strchr("0123456789.eE+-", text.data[at + 1]))
                at++;
            if (!survives_as_double(copy_n(text.data + start, at + 1 - start)))
                return unheld_number(what, start);
        }
    }
    return NULL;
}

/* jansson's own messages quote the text, which may be a password. */
static const char *describe(const json_error_t *problem)
{
    enum json_error_code code = json_error_code(problem);

    if (code == json_error_invalid_utf8)
        return "is not valid UTF-8";
    if (code == json_error_duplicate_key)
        return "repeats a key";
    if (code == json_error_null_byte_in_key)
        return "has U+0000 in a key";
    if (code == json_error_premature_end_of_input)
        return "is not valid JSON: it ends too soon";
    return "is not valid JSON";
}

static bool take(struct bytes *rest, char wanted)
{
    while (rest->size && *rest->data == ' ')
        *rest = (struct bytes){rest->data + 1, rest->size - 1};
    if (!rest->size || *rest->data != (unsigned char)wanted)
        return false;
    *rest = (struct bytes){rest->data + 1, rest->size - 1};
    return true;
}

/* A string of ASCII without escapes. `text` is left pointing into the document. */
static bool take_plain_string(struct bytes *rest, const char **text, size_t *length)
{
    if (!take(rest, '"'))
        return false;
    *text = (const char *)rest->data;
    *length = json_plain_length(*text, rest->size);
    *rest = (struct bytes){rest->data + *length, rest->size - *length};
    /* A space is plain, so there is none here for `take` to skip. */
    return take(rest, '"');
}

/* An object of one plain string, as the body of a session check is; NULL for anything else. jansson
 * takes as long over a JWT as all the rest of the check does. */
static json_t *read_single_string(struct bytes rest)
{
    const char *key, *text;
    size_t key_length, length;

    if (!take(&rest, '{') || !take_plain_string(&rest, &key, &key_length) || !take(&rest, ':') ||
        !take_plain_string(&rest, &text, &length) || !take(&rest, '}') || rest.size)
        return NULL;

    json_t *object = json_object();
    json_object_set_new_nocheck(object, copy_n(key, key_length),
                                json_stringn_nocheck(text, length));
    return object;
}

const struct error *json_read(const char *what, struct bytes text, json_t **value)
{
    json_error_t problem;

    if ((*value = read_single_string(text)))
        return NULL;
    if (text.size >= 3 && memcmp(text.data, "\xEF\xBB\xBF", 3) == 0)
        text = (struct bytes){text.data + 3, text.size - 3};
    if (text.size >= 2 && (text.data[0] >= 0xFE || !text.data[0] || !text.data[1]))
        return FAILF(bad_request, "%s looks like UTF-16. JSON must be UTF-8.", what);
    TRY(check_limits(what, text));

    *value = json_loadb((const char *)text.data, text.size, READ_FLAGS | JSON_REJECT_DUPLICATES,
                        &problem);
    if (*value)
        return NULL;
    if (json_error_code(&problem) == json_error_numeric_overflow)
        return unheld_number(what, (size_t)problem.position - 1);
    return FAILF(bad_request, "%s %s (line %d, column %d).", what, describe(&problem), problem.line,
                 problem.column);
}

json_t *json_read_stored(const char *text)
{
    return json_loads(text, READ_FLAGS, NULL);
}

const char *json_as_text(const json_t *value)
{
    const char *text = json_string_value(value);

    return text && strlen(text) == json_string_length(value) ? text : NULL;
}

const char *json_text(const json_t *object, const char *key)
{
    return json_as_text(json_object_get(object, key));
}

void json_merge_top(json_t *target, json_t *patch)
{
    const char *key;
    json_t *value;

    json_object_foreach(patch, key, value) {
        if (json_is_null(value))
            json_object_del(target, key);
        else
            json_object_set(target, key, value);
    }
}

void json_merge_deep(json_t *target, json_t *patch)
{
    const char *key;
    json_t *value;

    json_object_foreach(patch, key, value) {
        if (json_is_null(value)) {
            json_object_del(target, key);
        } else if (json_is_object(value)) {
            if (!json_is_object(json_object_get(target, key)))
                json_object_set_new(target, key, json_object());
            json_merge_deep(json_object_get(target, key), value);
        } else {
            json_object_set(target, key, value);
        }
    }
}
