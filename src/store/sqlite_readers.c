#include "sqlite_readers.h"

#include <pthread.h>
#include <stdlib.h>

#include "postern/base/pool.h"
#include "sqlite_connection.h"
#include "sqlite_disk.h"

/* The event loops check the same sessions again and again, and share this much cache between them.
 * Other readers are many, and seldom ask for a page twice. */
#define LOOP_CACHES_KIB 32768
#define MIN_LOOP_CACHE_KIB 4096
#define LANE_CACHE_KIB 512

struct sqlite_readers {
    const char *path;
    pthread_mutex_t lock;
    struct sqlite_connection *idle[READER_KINDS];
};

static _Thread_local bool sharing;
/* In the read transaction that this thread's look-ups share, once there has been one. */
static _Thread_local struct sqlite_connection *shared;

struct sqlite_readers *sqlite_readers_new(const char *path)
{
    struct sqlite_readers *readers = heap_alloc(sizeof *readers);

    readers->path = path;
    pthread_mutex_init(&readers->lock, NULL);
    return readers;
}

void sqlite_readers_free(struct sqlite_readers *readers)
{
    for (enum reader_kind kind = 0; kind < READER_KINDS; kind++) {
        for (struct sqlite_connection *reader = readers->idle[kind], *next; reader; reader = next) {
            next = reader->next_idle;
            sqlite_disconnect(reader);
        }
    }
    pthread_mutex_destroy(&readers->lock);
    free(readers);
}

static size_t cache_kib(enum reader_kind kind)
{
    size_t share = LOOP_CACHES_KIB / usable_cores();

    if (kind == READ_ON_LANE)
        return LANE_CACHE_KIB;
    return share > MIN_LOOP_CACHE_KIB ? share : MIN_LOOP_CACHE_KIB;
}

static fallible take(struct sqlite_readers *readers, enum reader_kind kind,
                     struct sqlite_connection **reader)
{
    pthread_mutex_lock(&readers->lock);
    *reader = readers->idle[kind];
    if (*reader)
        readers->idle[kind] = (*reader)->next_idle;
    pthread_mutex_unlock(&readers->lock);
    if (*reader)
        return NULL;
    return sqlite_connect(
        readers->path, format("PRAGMA query_only = ON; PRAGMA cache_size = -%zu", cache_kib(kind)),
        reader);
}

static void give_back(struct sqlite_readers *readers, enum reader_kind kind,
                      struct sqlite_connection *reader)
{
    pthread_mutex_lock(&readers->lock);
    reader->next_idle = readers->idle[kind];
    readers->idle[kind] = reader;
    pthread_mutex_unlock(&readers->lock);
}

static fallible query_without_disk(struct sqlite_connection *reader, struct query query,
                                   struct rows *rows)
{
    sqlite_disk_forbid();

    const struct error *err = sqlite_query(reader, query, rows);
    if (!sqlite_disk_was_wanted())
        return err;

    struct error *again = error_run_again();
    again->for_disk = true;
    return again;
}

/* An I/O error ends a transaction. */
static bool in_transaction(const struct sqlite_connection *reader)
{
    return !sqlite3_get_autocommit(reader->handle);
}

/* A connection that might still see the past is never used again. */
static void end_shared_transaction(struct sqlite_readers *readers)
{
    if (!shared)
        return;
    if (in_transaction(shared) && sqlite_command(shared, "COMMIT"))
        sqlite_disconnect(shared);
    else
        give_back(readers, READ_ON_LOOP, shared);
    shared = NULL;
}

const struct error *sqlite_read(struct sqlite_readers *readers, enum reader_kind kind,
                                struct query query, struct rows *rows)
{
    struct sqlite_connection *reader;

    /* Or a later look-up would see an earlier state than this read does. */
    end_shared_transaction(readers);
    TRY(take(readers, kind, &reader));

    const struct error *err =
        (kind == READ_ON_LOOP ? query_without_disk : sqlite_query)(reader, query, rows);
    give_back(readers, kind, reader);
    return err;
}

const struct error *sqlite_lookup(struct sqlite_readers *readers, struct query query,
                                  struct rows *rows)
{
    if (!sharing)
        return sqlite_read(readers, READ_ON_LOOP, query, rows);
    if (!shared)
        TRY(take(readers, READ_ON_LOOP, &shared));
    if (!in_transaction(shared))
        TRY(sqlite_command(shared, "BEGIN"));
    return query_without_disk(shared, query, rows);
}

void sqlite_share_lookups(struct sqlite_readers *readers, bool share)
{
    end_shared_transaction(readers);
    sharing = share;
}
