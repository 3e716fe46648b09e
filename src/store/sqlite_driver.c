/* SQLite behind the driver interface: many readers, and one writer. */
#include <inttypes.h>
#include <sqlite3.h>
#include <stdlib.h>

#include "driver.h"
#include "postern/base/clock.h"
#include "postern/base/log.h"
#include "postern/store/backup.h"
#include "sqlite_disk.h"
#include "sqlite_readers.h"
#include "sqlite_writer.h"

struct sqlite {
    char *path;
    struct sqlite_readers *readers;
    struct sqlite_writer *writer;
};

static const struct error *open_database(const char *path, void **handle)
{
    struct sqlite_writer *writer;

    /* Counting allocations puts a global lock around each. This fails, harmlessly, once SQLite is
     * in use. */
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    sqlite_disk_watch();
    TRY(sqlite_writer_open(path, &writer));

    struct sqlite *db = heap_alloc(sizeof *db);
    db->path = memcpy(heap_alloc(strlen(path) + 1), path, strlen(path));
    db->writer = writer;
    db->readers = sqlite_readers_new(db->path);
    *handle = db;
    return NULL;
}

static void close_database(void *handle)
{
    struct sqlite *db = handle;

    sqlite_readers_free(db->readers);
    sqlite_writer_close(db->writer);
    free(db->path);
    free(db);
}

static const struct error *read_on_loop(void *handle, struct query query, struct rows *rows)
{
    return sqlite_read(((struct sqlite *)handle)->readers, READ_ON_LOOP, query, rows);
}

static const struct error *lookup_on_loop(void *handle, struct query query, struct rows *rows)
{
    return sqlite_lookup(((struct sqlite *)handle)->readers, query, rows);
}

static void share_lookups(void *handle, bool share)
{
    sqlite_share_lookups(((struct sqlite *)handle)->readers, share);
}

/* A transaction is the writer, in the hands of the caller whose turn it is. */
static const struct error *begin(void *handle, void **transaction)
{
    struct sqlite *db = handle;

    TRY(sqlite_writer_begin(db->writer));
    *transaction = db->writer;
    return NULL;
}

static const struct error *run_query(void *handle, void *transaction, struct query query,
                                     struct rows *rows)
{
    if (transaction)
        return sqlite_writer_query(transaction, query, rows);
    return sqlite_read(((struct sqlite *)handle)->readers, READ_ON_LANE, query, rows);
}

static const struct error *run_script(void *handle, void *transaction, const char *sql)
{
    (void)handle;
    return sqlite_writer_script(transaction, sql);
}

static const struct error *end(void *handle, void *transaction, bool commit)
{
    (void)handle;
    return sqlite_writer_end(transaction, commit);
}

static const struct error *in_bulk(void *handle, void *transaction, bulk_work *work, void *argument)
{
    (void)handle;
    return sqlite_writer_in_bulk(transaction, work, argument);
}

/* The caller has the turn, so the copy is of the very state that the upgrade starts from. */
static const struct error *keep_copy(void *handle, int64_t schema)
{
    const struct sqlite *db = handle;
    const char *path = format("%s.schema-%" PRId64 "-%" PRId64, db->path, schema, clock_now());

    TRY(store_backup(db->path, path));
    log_message(LOG_INFO, "upgrading the database; a copy of it as it was is %s", path);
    return NULL;
}

static const struct dialect_word dialect[] = {
    {"@SERIAL_KEY@", "INTEGER PRIMARY KEY AUTOINCREMENT"},
    {"@CLUSTERED@", "WITHOUT ROWID"},
    {NULL, NULL},
};

const struct driver sqlite_driver = {
    .name = "sqlite",
    .read_without_waiting = read_on_loop,
    .lookup_without_waiting = lookup_on_loop,
    .share_lookups = share_lookups,
    .has_rowids = true,
    .needs_short_reads = true,
    .dialect = dialect,
    .open = open_database,
    .close = close_database,
    .query = run_query,
    .script = run_script,
    .begin = begin,
    .end = end,
    .in_bulk = in_bulk,
    .before_upgrade = keep_copy,
};
