#include "postern/base/text.h"

#include <stdlib.h>
#include <utf8proc.h>

#include "postern/base/buf.h"

#define BRAILLE_BLANK 0x2800

/* Steps over one character. A byte that starts none is stepped over too, and gives -1. */
static int32_t next_character(const char **at)
{
    utf8proc_int32_t c;
    utf8proc_ssize_t size =
        utf8proc_iterate((const utf8proc_uint8_t *)*at, (utf8proc_ssize_t)strnlen(*at, 4), &c);

    *at += size > 0 ? size : 1;
    return size > 0 ? c : -1;
}

static bool is_control(int32_t c)
{
    utf8proc_category_t category = utf8proc_category(c);

    return category == UTF8PROC_CATEGORY_CC || category == UTF8PROC_CATEGORY_ZL ||
           category == UTF8PROC_CATEGORY_ZP;
}

static bool is_space(int32_t c)
{
    return (c >= '\t' && c <= '\r') || utf8proc_category(c) == UTF8PROC_CATEGORY_ZS;
}

static bool is_invisible(int32_t c)
{
    utf8proc_category_t category = utf8proc_category(c);

    return is_control(c) || is_space(c) || c == BRAILLE_BLANK || category == UTF8PROC_CATEGORY_CF ||
           category == UTF8PROC_CATEGORY_CO || category == UTF8PROC_CATEGORY_CN ||
           utf8proc_get_property(c)->ignorable;
}

static bool any_character(const char *text, bool (*test)(int32_t))
{
    while (*text)
        if (test(next_character(&text)))
            return true;
    return false;
}

bool text_has_control(const char *text)
{
    return any_character(text, is_control);
}

bool text_has_invisible(const char *text)
{
    return any_character(text, is_invisible);
}

bool is_ascii(const char *text)
{
    unsigned char seen = 0;

    while (*text)
        seen |= (unsigned char)*text++;
    return seen < 0x80;
}

bool utf8_valid(struct bytes text)
{
    for (size_t at = 0; at < text.size;) {
        utf8proc_int32_t c;
        utf8proc_ssize_t size =
            text.data[at] < 0x80
                ? 1
                : utf8proc_iterate(text.data + at, (utf8proc_ssize_t)(text.size - at), &c);

        if (size < 0)
            return false;
        at += (size_t)size;
    }
    return true;
}

const char *text_printable(const char *text, size_t max)
{
    struct buf out = {0};

    while (*text) {
        const char *start = text;
        int32_t c = next_character(&text);

        if (out.size + (size_t)(text - start) > max)
            break;
        if (c < 0 || is_control(c))
            buf_add_char(&out, '?');
        else
            buf_add_n(&out, start, (size_t)(text - start));
    }
    return buf_text(&out);
}

size_t utf8_characters(struct bytes text)
{
    size_t count = 0;

    for (size_t i = 0; i < text.size; i++)
        count += (text.data[i] & 0xC0) != 0x80;
    return count;
}

struct bytes utf8_nfc(struct bytes text)
{
    utf8proc_uint8_t *mapped = NULL;
    utf8proc_ssize_t size = utf8proc_map(text.data, (utf8proc_ssize_t)text.size, &mapped,
                                         UTF8PROC_STABLE | UTF8PROC_COMPOSE);

    if (size < 0)
        return text;

    struct bytes result = {(const unsigned char *)copy_n(mapped, (size_t)size), (size_t)size};
    explicit_bzero(mapped, result.size);
    free(mapped);
    return result;
}

static const char *ascii_lower(const char *text)
{
    char *lower = copy(text);

    for (char *at = lower; *at; at++)
        if (*at >= 'A' && *at <= 'Z')
            *at = (char)(*at - 'A' + 'a');
    return lower;
}

const char *text_lower(const char *text)
{
    struct buf lower = {0};

    if (is_ascii(text))
        return ascii_lower(text);
    for (const char *at = (const char *)utf8_nfc(bytes_of(text)).data; *at;) {
        utf8proc_uint8_t encoded[4];
        int32_t c = utf8proc_tolower(next_character(&at));

        buf_add_n(&lower, encoded, (size_t)utf8proc_encode_char(c, encoded));
    }
    return (const char *)utf8_nfc(buf_bytes(&lower)).data;
}

const char *text_trim(const char *text)
{
    const char *first = NULL, *end = NULL;

    while (*text) {
        const char *start = text;

        if (is_space(next_character(&text)))
            continue;
        first = first ? first : start;
        end = text;
    }
    return first ? copy_n(first, (size_t)(end - first)) : "";
}

struct strings text_split(const char *text, char separator)
{
    struct strings pieces = {0};

    while (*text) {
        const char *end = strchrnul(text, separator);
        const char *piece = text_trim(copy_n(text, (size_t)(end - text)));

        if (*piece)
            strings_add(&pieces, piece);
        text = *end ? end + 1 : end;
    }
    return pieces;
}

void strings_add(struct strings *list, const char *item)
{
    list->items = arena_grow(list->items, list->count, sizeof *list->items);
    list->items[list->count++] = item;
}

bool strings_contain(struct strings list, const char *item)
{
    for (size_t i = 0; i < list.count; i++)
        if (equal(list.items[i], item))
            return true;
    return false;
}

static size_t edit_distance(const char *a, const char *b)
{
    size_t width = strlen(b);
    size_t *row = NEW_ARRAY(size_t, width + 1);

    for (size_t j = 0; j <= width; j++)
        row[j] = j;
    for (; *a; a++) {
        size_t diagonal = row[0]++;

        for (size_t j = 1; j <= width; j++) {
            size_t replace = diagonal + (*a != b[j - 1]);
            size_t add = (row[j] < row[j - 1] ? row[j] : row[j - 1]) + 1;

            diagonal = row[j];
            row[j] = replace < add ? replace : add;
        }
    }
    return row[width];
}

const char *text_nearest(const char *text, struct strings candidates, size_t *edits)
{
    const char *nearest = "";
    size_t fewest = SIZE_MAX;

    for (size_t i = 0; i < candidates.count; i++) {
        size_t distance = edit_distance(text, candidates.items[i]);

        if (distance < fewest) {
            fewest = distance;
            nearest = candidates.items[i];
        }
    }
    if (edits)
        *edits = fewest;
    return nearest;
}
