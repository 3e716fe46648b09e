/* A caller's transaction is a savepoint inside a shared one, the batch. When it ends and more
 * callers are coming, the batch stays open for them. The last in line commits it with one flush,
 * and tells them all the outcome. */
#include "sqlite_writer.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>

#include "postern/base/pool.h"
#include "sqlite_checkpoints.h"
#include "sqlite_connection.h"

/* It also bounds how many jobs one thread's stack holds. */
#define MAX_BATCH 128

/* Writes seldom meet the same leaf twice, and a small page cache stays in the processor's. */
#define SETUP                                                                           \
    "PRAGMA page_size = 2048; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; "   \
    "PRAGMA foreign_keys = ON; PRAGMA temp_store = MEMORY; PRAGMA cache_size = -1024; " \
    "PRAGMA journal_size_limit = 41943040"

/* A caller whose work is in the batch. The error is passed by value: arenas are not shared. */
struct member {
    struct member *next;
    sem_t settled;
    bool failed;
    enum error_type type;
    char cause[256];
};

struct sqlite_writer {
    pthread_mutex_t turn_lock;
    pthread_cond_t turn_free;
    bool taken;
    size_t waiting;

    /* These belong to whoever has the turn. */
    struct sqlite_connection *connection;
    struct member *members;
    uint64_t batch_number; /* never 0 */
    size_t turns_in_batch;
    struct checkpoints checkpoints;
};

/* The batch that the callers further down this thread's stack are in; 0 if there are none. */
static _Thread_local uint64_t batch_below;

const struct error *sqlite_writer_open(const char *path, struct sqlite_writer **writer)
{
    struct sqlite_connection *connection;

    TRY(sqlite_connect(path, SETUP, &connection));

    struct sqlite_writer *fresh = *writer = heap_alloc(sizeof *fresh);
    fresh->connection = connection;
    fresh->batch_number = 1;
    sqlite_take_over_checkpoints(connection, &fresh->checkpoints);
    pthread_mutex_init(&fresh->turn_lock, NULL);
    pthread_cond_init(&fresh->turn_free, NULL);
    return NULL;
}

void sqlite_writer_close(struct sqlite_writer *writer)
{
    sqlite_disconnect(writer->connection);
    pthread_cond_destroy(&writer->turn_free);
    pthread_mutex_destroy(&writer->turn_lock);
    free(writer);
}

/* After some errors, a full disk among them, SQLite rolls the whole batch back by itself. */
static bool batch_is_open(const struct sqlite_writer *writer)
{
    return !sqlite3_get_autocommit(writer->connection->handle);
}

static const struct error *batch_lost(void)
{
    return FAIL_BECAUSE(storage_unavailable, "the transaction was rolled back after a disk error");
}

const struct error *sqlite_writer_query(struct sqlite_writer *writer, struct query query,
                                        struct rows *rows)
{
    return batch_is_open(writer) ? sqlite_query(writer->connection, query, rows) : batch_lost();
}

const struct error *sqlite_writer_script(struct sqlite_writer *writer, const char *sql)
{
    return batch_is_open(writer) ? sqlite_script(writer->connection, sql) : batch_lost();
}

static const struct error *control(struct sqlite_writer *writer, const char *sql)
{
    return sqlite_command(writer->connection, sql);
}

static void take_turn(struct sqlite_writer *writer)
{
    pthread_mutex_lock(&writer->turn_lock);
    writer->waiting++;
    while (writer->taken)
        pthread_cond_wait(&writer->turn_free, &writer->turn_lock);
    writer->waiting--;
    writer->taken = true;
    pthread_mutex_unlock(&writer->turn_lock);
}

static bool give_up_turn(struct sqlite_writer *writer, bool only_to_a_waiter)
{
    pthread_mutex_lock(&writer->turn_lock);
    bool given = writer->waiting || !only_to_a_waiter;
    writer->taken = !given;
    pthread_mutex_unlock(&writer->turn_lock);
    if (given)
        pthread_cond_signal(&writer->turn_free);
    return given;
}

static bool batch_has_room(const struct sqlite_writer *writer)
{
    return writer->turns_in_batch < MAX_BATCH;
}

/* Gives up the turn. The batch goes on with the next caller if there is one, and is committed here
 * if not. With `failure`, it is abandoned. */
static void leave_batch(struct sqlite_writer *writer, const struct error *failure)
{
    if (!failure && batch_has_room(writer) && give_up_turn(writer, true))
        return;
    if (!failure)
        failure = control(writer, "COMMIT");
    if (batch_is_open(writer))
        control(writer, "ROLLBACK");

    struct member *members = writer->members;
    writer->members = NULL;
    writer->turns_in_batch = 0;
    writer->batch_number++;
    give_up_turn(writer, false);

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

const struct error *sqlite_writer_begin(struct sqlite_writer *writer)
{
    take_turn(writer);
    writer->turns_in_batch++;

    const struct error *err = batch_is_open(writer) ? NULL : control(writer, "BEGIN IMMEDIATE");
    if (!err)
        err = control(writer, "SAVEPOINT turn");
    if (err)
        leave_batch(writer, err);
    return err;
}

static const struct error *close_savepoint(struct sqlite_writer *writer, bool keep)
{
    if (!batch_is_open(writer))
        return batch_lost();
    if (!keep)
        TRY(control(writer, "ROLLBACK TO turn"));
    return control(writer, "RELEASE turn");
}

/* Callers below that are in an earlier batch have their outcome, and must be kept no longer. */
static struct job *job_to_join(const struct sqlite_writer *writer)
{
    bool keeps_others = batch_below && batch_below != writer->batch_number;

    return batch_has_room(writer) && !keeps_others ? pool_take_job() : NULL;
}

static void run_with_batch_open(struct sqlite_writer *writer, struct job *job)
{
    uint64_t outer = batch_below;

    batch_below = writer->batch_number;
    give_up_turn(writer, false);
    job_run(job);
    batch_below = outer;
}

/* Gives up the turn, and returns when the batch is over. A thread for each caller would spend a
 * tenth of the time in going to sleep and waking, so this one first runs the next job in line. That
 * most likely joins the batch and does the same, and the innermost commits. */
static void await_outcome(struct sqlite_writer *writer, struct member *self)
{
    struct job *job = job_to_join(writer);

    if (job) {
        run_with_batch_open(writer, job);
        if (sem_trywait(&self->settled) == 0)
            return;
        take_turn(writer);
    }
    if (batch_is_open(writer))
        leave_batch(writer, NULL);
    else
        give_up_turn(writer, false);
    while (sem_wait(&self->settled) != 0)
        continue;
}

const struct error *sqlite_writer_end(struct sqlite_writer *writer, bool commit)
{
    const struct error *err = close_savepoint(writer, commit);
    struct member self = {.next = writer->members};

    if (err || !commit) {
        leave_batch(writer, err);
        return err;
    }

    sem_init(&self.settled, 0, 0);
    writer->members = &self;
    await_outcome(writer, &self);
    sem_destroy(&self.settled);
    /* NOLINTNEXTLINE(clang-analyzer-core.StackAddressEscape): the batch let go before it posted */
    return self.failed ? error_with_cause(self.type, "%s", self.cause) : NULL;
}

/* While a savepoint is open, every statement walks a list of all the pages changed since, so a
 * large transaction takes quadratic time. This one shares its batch with no other, and can do
 * without. */
const struct error *sqlite_writer_in_bulk(struct sqlite_writer *writer, bulk_work *work,
                                          void *argument)
{
    /* Ids are random, so the work touches most pages of each index. */
    TRY(sqlite_script(writer->connection, "PRAGMA cache_size = -65536; RELEASE turn"));

    const struct error *err = work(argument);
    const struct error *ended = sqlite_writer_script(writer, err ? "ROLLBACK" : "SAVEPOINT turn");
    return err ? err : ended;
}
