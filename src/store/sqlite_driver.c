/* SQLite behind the driver interface: the readers, and one write connection that callers take turns
 * on.
 *
 * A caller's transaction is a savepoint inside a shared one, the batch. When it ends and others
 * are waiting for their turn, the caller passes the connection on and sleeps. The last in line
 * commits the batch with one flush, and wakes them all with the outcome. */
#include <inttypes.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>

#include "driver.h"
#include "postern/base/clock.h"
#include "postern/base/log.h"
#include "postern/store/backup.h"
#include "sqlite_checkpoints.h"
#include "sqlite_connection.h"
#include "sqlite_disk.h"
#include "sqlite_readers.h"

#define MAX_BATCH 128

/* Writes seldom meet the same leaf twice, and a small page cache stays in the processor's. */
#define WRITER_SETUP                                                                         \
    "PRAGMA page_size = 2048; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA " \
    "foreign_keys = ON; "                                                                    \
    "PRAGMA temp_store = MEMORY; PRAGMA cache_size = -1024; "                                \
    "PRAGMA journal_size_limit = 41943040"

/* A caller whose work is in the batch. The error is passed by value: arenas are not shared. */
struct member {
    struct member *next;
    sem_t settled;
    bool failed;
    enum error_type type;
    char cause[256];
};

struct sqlite {
    char *path;
    struct sqlite_readers *readers;

    pthread_mutex_t turn_lock;
    pthread_cond_t turn_free;
    bool taken;
    size_t waiting;

    /* These belong to whoever has the turn. */
    struct sqlite_connection *writer;
    struct member *members;
    size_t turns_in_batch;
    struct checkpoints checkpoints;
};

static const struct error *open_database(const char *path, void **handle)
{
    struct sqlite_connection *writer;

    /* Counting allocations puts a global lock around each. This fails, harmlessly, once SQLite is
     * in use. */
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    sqlite_disk_watch();
    TRY(sqlite_connect(path, WRITER_SETUP, &writer));

    struct sqlite *db = heap_alloc(sizeof *db);
    db->path = memcpy(heap_alloc(strlen(path) + 1), path, strlen(path));
    db->writer = writer;
    sqlite_take_over_checkpoints(writer, &db->checkpoints);
    db->readers = sqlite_readers_new(db->path);
    pthread_mutex_init(&db->turn_lock, NULL);
    pthread_cond_init(&db->turn_free, NULL);
    *handle = db;
    return NULL;
}

static void close_database(void *handle)
{
    struct sqlite *db = handle;

    sqlite_readers_free(db->readers);
    sqlite_disconnect(db->writer);
    pthread_cond_destroy(&db->turn_free);
    pthread_mutex_destroy(&db->turn_lock);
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

/* After some errors, a full disk among them, SQLite rolls the whole batch back by itself. */
static bool batch_is_open(const struct sqlite *db)
{
    return !sqlite3_get_autocommit(db->writer->handle);
}

static const struct error *batch_lost(void)
{
    return FAIL_BECAUSE(storage_unavailable, "the transaction was rolled back after a disk error");
}

static const struct error *run_query(void *handle, void *transaction, struct query query,
                                     struct rows *rows)
{
    if (!transaction)
        return sqlite_read(((struct sqlite *)handle)->readers, READ_ON_LANE, query, rows);
    return batch_is_open(handle) ? sqlite_query(transaction, query, rows) : batch_lost();
}

static const struct error *run_script(void *handle, void *transaction, const char *sql)
{
    return batch_is_open(handle) ? sqlite_script(transaction, sql) : batch_lost();
}

static const struct error *control(struct sqlite *db, const char *sql)
{
    return sqlite_command(db->writer, sql);
}

static void take_turn(struct sqlite *db)
{
    pthread_mutex_lock(&db->turn_lock);
    db->waiting++;
    while (db->taken)
        pthread_cond_wait(&db->turn_free, &db->turn_lock);
    db->waiting--;
    db->taken = true;
    pthread_mutex_unlock(&db->turn_lock);
}

static bool give_up_turn(struct sqlite *db, bool only_to_a_waiter)
{
    pthread_mutex_lock(&db->turn_lock);
    bool given = db->waiting || !only_to_a_waiter;
    db->taken = !given;
    pthread_mutex_unlock(&db->turn_lock);
    if (given)
        pthread_cond_signal(&db->turn_free);
    return given;
}

/* Gives up the turn. The batch goes on with the next caller if there is one, and is committed here
 * if not. With `failure`, it is abandoned. */
static void leave_batch(struct sqlite *db, const struct error *failure)
{
    if (!failure && ++db->turns_in_batch < MAX_BATCH && give_up_turn(db, true))
        return;
    if (!failure)
        failure = control(db, "COMMIT");
    if (batch_is_open(db))
        control(db, "ROLLBACK");

    struct member *members = db->members;
    db->members = NULL;
    db->turns_in_batch = 0;
    give_up_turn(db, false);

    for (struct member *member = members, *next; member; member = next) {
        next = member->next;
        if (failure) {
            member->failed = true;
            member->type = failure->type;
            snprintf(member->cause, sizeof member->cause, "%s", error_text(failure));
        }
        sem_post(&member->settled);
    }
}

static const struct error *begin(void *handle, void **transaction)
{
    struct sqlite *db = handle;

    take_turn(db);

    const struct error *err = batch_is_open(db) ? NULL : control(db, "BEGIN IMMEDIATE");
    if (!err)
        err = control(db, "SAVEPOINT turn");
    if (err)
        leave_batch(db, err);
    else
        *transaction = db->writer;
    return err;
}

static const struct error *close_savepoint(struct sqlite *db, bool keep)
{
    if (!batch_is_open(db))
        return batch_lost();
    if (!keep)
        TRY(control(db, "ROLLBACK TO turn"));
    return control(db, "RELEASE turn");
}

static const struct error *end(void *handle, void *transaction, bool commit)
{
    struct sqlite *db = handle;
    const struct error *err = close_savepoint(db, commit);
    struct member self = {.next = db->members};

    (void)transaction;
    if (err || !commit) {
        leave_batch(db, err);
        return err;
    }

    sem_init(&self.settled, 0, 0);
    db->members = &self;
    leave_batch(db, NULL);
    while (sem_wait(&self.settled) != 0)
        continue;
    sem_destroy(&self.settled);
    /* NOLINTNEXTLINE(clang-analyzer-core.StackAddressEscape): the batch let go before it posted */
    return self.failed ? error_with_cause(self.type, "%s", self.cause) : NULL;
}

/* While a savepoint is open, every statement walks a list of all the pages changed since, so a
 * large transaction takes quadratic time. This one shares its batch with no other, and can do
 * without. */
static const struct error *in_bulk(void *handle, void *transaction, bulk_work *work, void *argument)
{
    /* Ids are random, so the work touches most pages of each index. */
    TRY(sqlite_script(transaction, "PRAGMA cache_size = -65536; RELEASE turn"));

    const struct error *err = work(argument);
    const struct error *ended =
        run_script(handle, transaction, err ? "ROLLBACK" : "SAVEPOINT turn");
    return err ? err : ended;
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
