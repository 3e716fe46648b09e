/* Lets reads that come at the same moment share a round trip. For a read by key, waking the
 * database and being woken by it cost more than the read does.
 *
 * Nobody waits for company: a batch is whoever arrived with one statement while the ones before it
 * were under way. */
#pragma once

#include "postgres_pool.h"

struct postgres_batcher;

struct postgres_batcher *postgres_batcher_new(struct postgres_pool *pool);
void postgres_batcher_free(struct postgres_batcher *batcher);

/* False if the batch failed, or one that it was waiting for: then read alone. */
bool postgres_batch_read(struct postgres_batcher *batcher, struct query query, struct rows *rows);
