#include "row_hints.h"

#include <stdatomic.h>

#define SLOT_BITS 17
#define GOLDEN_RATIO 0x9E3779B97F4A7C15U

static _Atomic struct row_hint slots[1 << SLOT_BITS];

/* An id ends in random digits. */
static size_t slot_of(const char *id)
{
    size_t length = strlen(id), size = length < sizeof(uint64_t) ? length : sizeof(uint64_t);
    uint64_t digits = 0;

    memcpy(&digits, id + length - size, size);
    return (size_t)(digits * GOLDEN_RATIO >> (64 - SLOT_BITS));
}

struct row_hint row_hint_recall(const char *session_id)
{
    return atomic_load_explicit(&slots[slot_of(session_id)], memory_order_relaxed);
}

void row_hint_remember(const char *session_id, struct row_hint hint)
{
    atomic_store_explicit(&slots[slot_of(session_id)], hint, memory_order_relaxed);
}
