/* Text that grows, in the current arena. Start from `struct buf b = {0}`. */
#pragma once

#include "postern/base/base.h"

struct buf {
    char *data; /* NULL until something is added; then always followed by a NUL */
    size_t size, capacity;
};

/* For buf_reserve alone. */
void buf_grow(struct buf *buf, size_t more);

/* Makes room for `more` bytes. */
static inline void buf_reserve(struct buf *buf, size_t more)
{
    if (!buf->data || more > buf->capacity - buf->size)
        buf_grow(buf, more);
}

static inline void buf_add_n(struct buf *buf, const void *data, size_t size)
{
    buf_reserve(buf, size);
    if (size)
        memcpy(buf->data + buf->size, data, size);
    buf->size += size;
    buf->data[buf->size] = '\0';
}

static inline void buf_add(struct buf *buf, const char *text)
{
    buf_add_n(buf, text, strlen(text));
}

static inline void buf_add_char(struct buf *buf, char c)
{
    buf_add_n(buf, &c, 1);
}

void buf_add_int(struct buf *buf, int64_t number);
PRINTF_LIKE(2, 3) void buf_addf(struct buf *buf, const char *pattern, ...);

static inline const char *buf_text(const struct buf *buf)
{
    return buf->data ? buf->data : "";
}

static inline struct bytes buf_bytes(const struct buf *buf)
{
    return (struct bytes){(const unsigned char *)buf_text(buf), buf->size};
}

/* Several texts in one run of bytes, each with its NUL. They are taken in the order they were
 * added. */
static inline void buf_add_part(struct buf *buf, const char *text)
{
    buf_add_n(buf, text, strlen(text) + 1);
}

static inline const char *take_part(struct bytes *parts)
{
    const char *text = (const char *)parts->data;
    size_t size = strlen(text) + 1;

    *parts = (struct bytes){parts->data + size, parts->size - size};
    return text;
}
