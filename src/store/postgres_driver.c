/* PostgreSQL behind the driver interface. A read on its own borrows a connection for one round
 * trip; a transaction takes one with its first statement and keeps it to its end. */
#include <stdlib.h>

#include "driver.h"
#include "postern/base/clock.h"
#include "postern/base/config.h"
#include "postgres_batch.h"

/* Advisory locks belong to a database, in which each schema may hold a project. */
#define LOCK_NAMED(name) "hashtextextended(current_schema() || ':' || " name ", 0)"
/* Every connection shares this one, so that a command can tell whether it is alone. */
#define IN_USE LOCK_NAMED("'in use'")

struct postgres {
    struct postgres_pool *pool;
    struct postgres_batcher *lookups;
};

struct transaction {
    struct lease lease; /* empty until the first statement */
    /* After an error PostgreSQL takes nothing but a rollback, and takes COMMIT for one. */
    bool failed, run_again;
    enum error_type failure;
};

static const struct error *greet(struct postgres_connection *connection)
{
    const struct query share = {.sql = "SELECT pg_try_advisory_lock_shared(" IN_USE ")"};
    struct rows rows;

    TRY(postgres_query(connection, share, &rows));
    if (rows.cells[0].type == VALUE_NULL)
        return FAULT("the PostgreSQL role has no schema that it may use: check its search_path");
    return rows.cells[0].integer
               ? NULL
               : FAIL_BECAUSE(storage_unavailable, "a postern command, such as db copy, has the "
                                                   "database to itself until it ends");
}

static const struct error *open_database(const char *url, void **handle)
{
    TRY(postgres_check_url(url));

    struct postgres *db = *handle = heap_alloc(sizeof *db);
    db->pool = postgres_pool_new(url, (size_t)config->database_pool_size,
                                 config->database_timeout_seconds * SECONDS, greet);
    db->lookups = postgres_batcher_new(db->pool);
    return NULL;
}

static void close_database(void *handle)
{
    struct postgres *db = handle;

    postgres_batcher_free(db->lookups);
    postgres_pool_free(db->pool);
    free(db);
}

/* Takes a connection and runs a first statement on it. One that the server closed while it lay
 * idle costs nothing but a second try, since nothing can have been committed. */
static fallible start(struct postgres_pool *pool, struct lease *lease, struct postgres_call call)
{
    TRY(postgres_pool_take(pool, lease));

    const struct error *err = postgres_run(lease->connection, &call);
    if (!lease->reused || postgres_health(lease->connection) != POSTGRES_CLOSED)
        return err;
    postgres_pool_give(pool, lease);
    TRY(postgres_pool_take(pool, lease));
    return postgres_run(lease->connection, &call);
}

static fallible read_alone(struct postgres_pool *pool, struct postgres_call call)
{
    struct lease lease;
    const struct error *err = start(pool, &lease, call);

    if (lease.connection)
        postgres_pool_give(pool, &lease);
    return err;
}

/* What spoilt a batch may have been an idle connection, or another caller's parameter. */
static const struct error *lookup(void *handle, struct query query, struct rows *rows)
{
    struct postgres *db = handle;

    if (postgres_batch_read(db->lookups, query, rows))
        return NULL;
    return read_alone(db->pool, (struct postgres_call){.query = query, .rows = rows});
}

static const struct error *search(void *handle, struct query query, struct rows *rows)
{
    struct postgres *db = handle;

    return read_alone(db->pool,
                      (struct postgres_call){.query = query, .rows = rows, .one_off = true});
}

static const struct error *remember(struct transaction *transaction, const struct error *err)
{
    if (err) {
        transaction->failed = true;
        transaction->failure = err->type;
        transaction->run_again = err->run_again;
    }
    return err;
}

static fallible check_alive(const struct transaction *transaction)
{
    if (!transaction->failed)
        return NULL;

    struct error *err = error_with_cause(transaction->failure, "the transaction has failed");
    err->run_again = transaction->run_again;
    return err;
}

static const struct error *run_query(void *handle, void *open, struct query query,
                                     struct rows *rows)
{
    struct postgres_pool *pool = ((struct postgres *)handle)->pool;
    struct postgres_call call = {.query = query, .rows = rows};
    struct transaction *transaction = open;

    if (!transaction)
        return read_alone(pool, call);
    TRY(check_alive(transaction));

    struct lease *lease = &transaction->lease;
    call.begin = !lease->connection;
    return remember(transaction,
                    call.begin ? start(pool, lease, call) : postgres_run(lease->connection, &call));
}

static const struct error *run_script(void *handle, void *open, const char *sql)
{
    struct transaction *transaction = open;

    TRY(run_query(handle, open, (struct query){.sql = "SET LOCAL statement_timeout = 0"}, NULL));
    return remember(transaction, postgres_script(transaction->lease.connection, sql));
}

static const struct error *begin(void *handle, void **transaction)
{
    (void)handle;
    *transaction = heap_alloc(sizeof(struct transaction));
    return NULL;
}

static const struct error *end(void *handle, void *open, bool commit)
{
    struct transaction *transaction = open;
    struct postgres_connection *connection = transaction->lease.connection;
    const struct error *err = commit ? check_alive(transaction) : NULL;

    if (connection && postgres_health(connection) < POSTGRES_CLOSED) {
        const struct error *ending = postgres_end(connection, commit && !err);

        err = err ? err : ending;
    }
    if (connection)
        postgres_pool_give(((struct postgres *)handle)->pool, &transaction->lease);
    free(transaction);
    return err;
}

static const struct error *in_bulk(void *handle, void *open, bulk_work *work, void *argument)
{
    /* It would keep the plans that it made while the tables were small. */
    TRY(run_query(handle, open, (struct query){.sql = "SET LOCAL enable_seqscan = off"}, NULL));
    return work(argument);
}

static const struct dialect_word dialect[] = {
    {"@SERIAL_KEY@", "BIGINT GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY"},
    {"@CLUSTERED@", ""},
    /* Byte order, as in SQLite, whatever the database's locale is. */
    {"TEXT", "TEXT COLLATE \"C\""},
    {NULL, NULL},
};

const struct driver postgres_driver = {
    .name = "postgresql",
    .dialect = dialect,
    .lock_sql = "SELECT pg_advisory_xact_lock(" LOCK_NAMED("$1") ")",
    .migration_lock_script = "SELECT pg_advisory_xact_lock(" LOCK_NAMED("'migrations'") ")",
    .claim_sql = "SELECT pg_try_advisory_xact_lock(" IN_USE ")",
    .open = open_database,
    .close = close_database,
    .query = run_query,
    .lookup = lookup,
    .search = search,
    .script = run_script,
    .begin = begin,
    .end = end,
    .in_bulk = in_bulk,
};
