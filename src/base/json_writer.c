#include "postern/base/json_writer.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "postern/base/clock.h"

static void add_escape(struct buf *out, unsigned char c)
{
    static const char plain[] = "\"\\\b\f\n\r\t", letters[] = "\"\\bfnrt";
    const char *found = c ? strchr(plain, c) : NULL;

    if (found) {
        buf_add_char(out, '\\');
        buf_add_char(out, letters[found - plain]);
    } else {
        buf_addf(out, "\\u%04x", c);
    }
}

/* Sixteen bytes side by side. They are signed, so those over 127 are less than a space. */
typedef signed char byte_block __attribute__((vector_size(16)));

static bool block_is_plain(const char *text)
{
    uint64_t halves[2];
    byte_block block;

    memcpy(&block, text, sizeof block);
    block = (block < ' ') | (block == '"') | (block == '\\');
    memcpy(halves, &block, sizeof halves);
    return !(halves[0] | halves[1]);
}

size_t json_plain_length(const char *text, size_t size)
{
    size_t length = 0;

    while (size - length >= sizeof(byte_block) && block_is_plain(text + length))
        length += sizeof(byte_block);
    while (length < size && (signed char)text[length] >= ' ' && text[length] != '"' &&
           text[length] != '\\')
        length++;
    return length;
}

static void add_quoted(struct buf *out, const char *text, size_t size)
{
    size_t start = 0;

    buf_add_char(out, '"');
    for (size_t i = json_plain_length(text, size); i < size; i++) {
        unsigned char c = (unsigned char)text[i];

        if (c >= ' ' && c != '"' && c != '\\')
            continue;
        buf_add_n(out, text + start, i - start);
        add_escape(out, c);
        start = i + 1;
    }
    buf_add_n(out, text + start, size - start);
    buf_add_char(out, '"');
}

static void start_value(struct buf *out, const char *key)
{
    if (out->size && out->data[out->size - 1] != '{' && out->data[out->size - 1] != '[')
        buf_add_char(out, ',');
    if (key) {
        add_quoted(out, key, strlen(key));
        buf_add_char(out, ':');
    }
}

void put_json(struct buf *out, const char *key, const char *json)
{
    start_value(out, key);
    buf_add(out, json ? json : "null");
}

void put_members(struct buf *out, const char *object)
{
    size_t size = strlen(object);

    if (size <= strlen("{}"))
        return;
    start_value(out, NULL);
    buf_add_n(out, object + 1, size - 2);
}

void put_object(struct buf *out, const char *key)
{
    put_json(out, key, "{");
}

void end_object(struct buf *out)
{
    buf_add_char(out, '}');
}

void put_array(struct buf *out, const char *key)
{
    put_json(out, key, "[");
}

void end_array(struct buf *out)
{
    buf_add_char(out, ']');
}

void put_string(struct buf *out, const char *key, const char *text)
{
    start_value(out, key);
    if (text)
        add_quoted(out, text, strlen(text));
    else
        buf_add(out, "null");
}

void put_token(struct buf *out, const char *key, const char *token)
{
    put_json(out, key, "\"");
    buf_add(out, token);
    buf_add_char(out, '"');
}

void put_strings(struct buf *out, const char *key, struct strings list)
{
    put_array(out, key);
    for (size_t i = 0; i < list.count; i++)
        put_string(out, NULL, list.items[i]);
    end_array(out);
}

void put_int(struct buf *out, const char *key, int64_t number)
{
    start_value(out, key);
    buf_add_int(out, number);
}

void put_bool(struct buf *out, const char *key, bool truth)
{
    put_json(out, key, truth ? "true" : "false");
}

void put_time(struct buf *out, const char *key, int64_t instant)
{
    put_string(out, key, instant ? time_format(instant) : NULL);
}

/* At a power of two the nearest 16-digit number can miss while the next one up hits. Other
 * languages' shortest forms use that one, and their numbers must come back as they were sent. */
static bool try_next_up(char *text, double number)
{
    char *last = text + strcspn(text, "e") - 1;

    if (*last == '9')
        return false;
    ++*last;
    return strtod(text, NULL) == number;
}

const char *json_write_real(double number)
{
    char text[64];

    for (int digits = fabs(number) < DBL_MIN ? 1 : DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
        snprintf(text, sizeof text, "%.*g", digits, number);
        if (strtod(text, NULL) == number || (digits == DBL_DIG + 1 && try_next_up(text, number)))
            break;
    }
    return format("%s%s", text, strpbrk(text, ".e") ? "" : ".0");
}

void put_value(struct buf *out, const char *key, const json_t *value)
{
    const char *name;
    json_t *member;

    if (json_is_object(value)) {
        put_object(out, key);
        json_object_foreach((json_t *)value, name, member)
            put_value(out, name, member);
        end_object(out);
    } else if (json_is_array(value)) {
        put_array(out, key);
        for (size_t i = 0; i < json_array_size(value); i++)
            put_value(out, NULL, json_array_get(value, i));
        end_array(out);
    } else if (json_is_string(value)) {
        start_value(out, key);
        add_quoted(out, json_string_value(value), json_string_length(value));
    } else if (json_is_integer(value)) {
        put_int(out, key, json_integer_value(value));
    } else if (json_is_real(value)) {
        put_json(out, key, json_write_real(json_real_value(value)));
    } else if (json_is_boolean(value)) {
        put_bool(out, key, json_is_true(value));
    } else {
        put_json(out, key, NULL);
    }
}

const char *json_write(const json_t *value)
{
    struct buf out = {0};

    put_value(&out, NULL, value);
    return out.data;
}
