/* A bounded memo that threads share. It may forget anything at any time. */
#pragma once

#include "postern/base/base.h"

struct cache;

/* `max_bytes` bounds the keys and values together. */
struct cache *cache_new(size_t max_entries, size_t max_bytes);
void cache_free(struct cache *cache);

/* Copies out the value, if one was put under this key and version and has not expired. */
bool cache_get(struct cache *cache, struct bytes key, int64_t version, struct bytes *value);
/* The same, whatever its version, which is then for the caller to judge. */
bool cache_get_any(struct cache *cache, struct bytes key, int64_t *version, struct bytes *value);
void cache_put(struct cache *cache, struct bytes key, int64_t version, struct bytes value,
               int64_t expires_at);
