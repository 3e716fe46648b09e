#include "postern/base/buf.h"

#define FIRST_CAPACITY 120

void buf_grow(struct buf *buf, size_t more)
{
    size_t capacity = buf->capacity ? 2 * buf->capacity : FIRST_CAPACITY;
    if (capacity < buf->size + more)
        capacity = buf->size + more;

    char *data = arena_alloc(capacity + 1);
    if (buf->data)
        memcpy(data, buf->data, buf->size);
    buf->data = data;
    buf->capacity = capacity;
}

void buf_add_int(struct buf *buf, int64_t number)
{
    char digits[20];
    size_t start = sizeof digits;
    uint64_t rest = number < 0 ? -(uint64_t)number : (uint64_t)number;

    do {
        digits[--start] = (char)('0' + rest % 10);
        rest /= 10;
    } while (rest);
    if (number < 0)
        buf_add_char(buf, '-');
    buf_add_n(buf, digits + start, sizeof digits - start);
}

void buf_addf(struct buf *buf, const char *pattern, ...)
{
    va_list args;

    va_start(args, pattern);
    buf_add(buf, vformat(pattern, args));
    va_end(args);
}
