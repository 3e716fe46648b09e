#include <stdalign.h>
#include <stdio.h>
#include <stdlib.h>

#include "postern/base/base.h"

/* Under AddressSanitizer each allocation is a chunk of its own, so that it sees every overrun. */
#if defined(__SANITIZE_ADDRESS__) || defined(POSTERN_FUZZING)
#define CHUNK_SIZE 0
#else
#define CHUNK_SIZE (16 * KIB)
#endif

/* Enough for a round of requests on an event loop. */
#define MAX_SPARE_CHUNKS 64

/* All of it past `used` is zeros. */
struct chunk {
    struct chunk *next;
    size_t size, used;
    alignas(max_align_t) unsigned char data[];
};

struct arena {
    struct chunk *chunks; /* the first is the one being filled */
};

static _Thread_local struct arena *current;
static _Thread_local struct chunk *spares;
static _Thread_local size_t spare_count;

static _Noreturn void out_of_memory(void)
{
    fputs("postern: out of memory\n", stderr);
    abort();
}

void *heap_alloc(size_t size)
{
    void *memory = calloc(1, size ? size : 1);

    if (!memory)
        out_of_memory();
    return memory;
}

struct arena *arena_new(void)
{
    return heap_alloc(sizeof(struct arena));
}

static void drop_chunk(struct chunk *chunk)
{
    explicit_bzero(chunk->data, chunk->used);
    if (!CHUNK_SIZE || chunk->size != CHUNK_SIZE || spare_count == MAX_SPARE_CHUNKS) {
        free(chunk);
        return;
    }
    chunk->next = spares;
    spares = chunk;
    spare_count++;
}

static struct chunk *blank_chunk(size_t size)
{
    struct chunk *chunk = spares;

    if (size >= SIZE_MAX / 2)
        out_of_memory();
    if (!chunk || size != CHUNK_SIZE)
        return heap_alloc(sizeof *chunk + size);
    spares = chunk->next;
    spare_count--;
    return chunk;
}

void arena_free(struct arena *arena)
{
    if (!arena)
        return;
    for (struct chunk *chunk = arena->chunks, *next; chunk; chunk = next) {
        next = chunk->next;
        drop_chunk(chunk);
    }
    free(arena);
}

struct arena *arena_use(struct arena *arena)
{
    struct arena *previous = current;

    current = arena;
    return previous;
}

void arena_leave(struct arena **outer)
{
    arena_free(arena_use(*outer));
}

static struct chunk *add_chunk(size_t wanted)
{
    bool oversized = wanted >= CHUNK_SIZE / 2 + 1;
    size_t size = oversized ? wanted : CHUNK_SIZE;
    struct chunk **place = oversized && current->chunks ? &current->chunks->next : &current->chunks;
    struct chunk *chunk = blank_chunk(size);

    *chunk = (struct chunk){.next = *place, .size = size};
    *place = chunk;
    return chunk;
}

void *arena_alloc(size_t size)
{
    const size_t mask = alignof(max_align_t) - 1;
    struct chunk *chunk = current->chunks;
    size_t start = chunk ? (chunk->used + mask) & ~mask : 0;

    if (!chunk || start > chunk->size || size > chunk->size - start) {
        chunk = add_chunk(size);
        start = 0;
    }
    chunk->used = start + size;
    return chunk->data + start;
}

void *arena_array(size_t count, size_t size)
{
    size_t total;

    if (__builtin_mul_overflow(count, size, &total))
        out_of_memory();
    return arena_alloc(total);
}

void *arena_grow(void *items, size_t count, size_t size)
{
    const size_t first = 4;

    if (count == 0)
        return arena_array(first, size);
    if (count < first || (count & (count - 1)) != 0)
        return items;
    return memcpy(arena_array(2 * count, size), items, count * size);
}

char *copy_n(const void *data, size_t size)
{
    char *text = arena_alloc(size + 1);

    return size ? memcpy(text, data, size) : text;
}

char *copy(const char *text)
{
    return copy_n(text, strlen(text));
}

char *vformat(const char *pattern, va_list args)
{
    va_list again;

    va_copy(again, args);
    int length = vsnprintf(NULL, 0, pattern, again);
    va_end(again);
    if (length < 0)
        out_of_memory();

    char *text = arena_alloc((size_t)length + 1);
    vsnprintf(text, (size_t)length + 1, pattern, args);
    return text;
}

char *format(const char *pattern, ...)
{
    va_list args;

    va_start(args, pattern);
    char *text = vformat(pattern, args);
    va_end(args);
    return text;
}
