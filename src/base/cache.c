#include "postern/base/cache.h"

#include <pthread.h>
#include <sodium.h>
#include <stdlib.h>

#include "postern/base/clock.h"

#define WAYS 8
/* Of a longer key, such as a JWT, only the end picks the set. All of it is compared. */
#define MAX_HASHED 128

struct entry {
    int64_t version, expires_at;
    size_t key_size, value_size;
    unsigned char data[]; /* the key, then the value */
};

/* A key can live only in the set that its hash picks. Each set has its share of the bytes. */
struct set {
    pthread_mutex_t lock;
    uint64_t hashes[WAYS]; /* here, so that a search reads no entry but the right one */
    struct entry *entries[WAYS];
    size_t bytes;
};

struct cache {
    unsigned char hash_key[crypto_shorthash_KEYBYTES];
    size_t set_count, bytes_per_set;
    struct set sets[];
};

struct cache *cache_new(size_t max_entries, size_t max_bytes)
{
    size_t set_count = (max_entries + WAYS - 1) / WAYS;
    struct cache *cache = heap_alloc(sizeof *cache + set_count * sizeof(struct set));

    crypto_shorthash_keygen(cache->hash_key);
    cache->set_count = set_count;
    cache->bytes_per_set = max_bytes / set_count;
    for (size_t i = 0; i < set_count; i++)
        pthread_mutex_init(&cache->sets[i].lock, NULL);
    return cache;
}

static void evict(struct set *set, struct entry **place)
{
    if (!place || !*place)
        return;

    size_t size = (*place)->key_size + (*place)->value_size;
    set->bytes -= size;
    explicit_bzero((*place)->data, size);
    free(*place);
    *place = NULL;
}

void cache_free(struct cache *cache)
{
    for (size_t i = 0; cache && i < cache->set_count; i++) {
        for (size_t way = 0; way < WAYS; way++)
            evict(&cache->sets[i], &cache->sets[i].entries[way]);
        pthread_mutex_destroy(&cache->sets[i].lock);
    }
    free(cache);
}

static struct set *lock_set(struct cache *cache, struct bytes key, uint64_t *hash)
{
    size_t hashed = key.size < MAX_HASHED ? key.size : MAX_HASHED;

    crypto_shorthash((unsigned char *)hash, key.data + key.size - hashed, hashed, cache->hash_key);

    struct set *set = &cache->sets[*hash % cache->set_count];
    pthread_mutex_lock(&set->lock);
    return set;
}

static struct entry **find(struct set *set, struct bytes key, uint64_t hash)
{
    for (size_t way = 0; way < WAYS; way++) {
        const struct entry *entry = set->entries[way];

        if (entry && set->hashes[way] == hash && entry->key_size == key.size &&
            memcmp(entry->data, key.data, key.size) == 0)
            return &set->entries[way];
    }
    return NULL;
}

static struct entry **first_to_expire(struct set *set)
{
    struct entry **first = NULL;

    for (size_t way = 0; way < WAYS; way++)
        if (set->entries[way] && (!first || set->entries[way]->expires_at < (*first)->expires_at))
            first = &set->entries[way];
    return first;
}

static struct entry **free_place(struct set *set)
{
    for (size_t way = 0; way < WAYS; way++)
        if (!set->entries[way])
            return &set->entries[way];
    return NULL;
}

bool cache_get_any(struct cache *cache, struct bytes key, int64_t *version, struct bytes *value)
{
    uint64_t hash;
    struct set *set = lock_set(cache, key, &hash);
    struct entry **place = find(set, key, hash);
    bool hit = place && (*place)->expires_at > clock_now();

    if (hit) {
        *version = (*place)->version;
        value->size = (*place)->value_size;
        value->data = (const unsigned char *)copy_n((*place)->data + key.size, value->size);
    }
    pthread_mutex_unlock(&set->lock);
    return hit;
}

bool cache_get(struct cache *cache, struct bytes key, int64_t version, struct bytes *value)
{
    int64_t found;

    return cache_get_any(cache, key, &found, value) && found == version;
}

void cache_put(struct cache *cache, struct bytes key, int64_t version, struct bytes value,
               int64_t expires_at)
{
    size_t size = key.size + value.size;
    uint64_t hash;

    if (size > cache->bytes_per_set)
        return;

    struct entry *entry = heap_alloc(sizeof *entry + size), **place;
    struct set *set = lock_set(cache, key, &hash);
    *entry = (struct entry){version, expires_at, key.size, value.size};
    memcpy(entry->data, key.data, key.size);
    memcpy(entry->data + key.size, value.data, value.size);

    evict(set, find(set, key, hash));
    while (!(place = free_place(set)) || set->bytes + size > cache->bytes_per_set)
        evict(set, first_to_expire(set));
    *place = entry;
    set->hashes[place - set->entries] = hash;
    set->bytes += size;
    pthread_mutex_unlock(&set->lock);
}
