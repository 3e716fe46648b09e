#include <stdlib.h>

#include "driver.h"
#include "postern/base/config.h"

bool is_postgres_url(const char *url)
{
    return starts_with(url, "postgresql://") || starts_with(url, "postgres://");
}

const struct error *store_check_url(const char *url)
{
    if (url && !is_postgres_url(url))
        return config_refuse("database.url",
                             "must start with postgresql://, or be empty for SQLite");
    return NULL;
}

static fallible open_store(const char *url, bool may_upgrade, struct store **store)
{
    const struct driver *driver = url ? &postgres_driver : &sqlite_driver;
    void *handle;

    TRY(store_check_url(url));
    TRY(driver->open(url ? url : config_data_path(SQLITE_FILE), &handle));

    *store = heap_alloc(sizeof **store);
    **store = (struct store){driver, handle};

    const struct error *err = store_migrate(*store, may_upgrade);
    if (err) {
        store_close(*store);
        *store = NULL;
    }
    return err;
}

const struct error *store_open(const char *url, struct store **store)
{
    return open_store(url, true, store);
}

const struct error *store_open_unchanged(const char *url, struct store **store)
{
    return open_store(url, false, store);
}

void store_close(struct store *store)
{
    if (store)
        store->driver->close(store->handle);
    free(store);
}

const struct error *store_begin(struct db *db)
{
    if (db->must_not_wait || db->must_not_write)
        return error_run_again();
    if (db->transaction)
        return FAULT("a transaction is already open");
    return db->store->driver->begin(db->store->handle, &db->transaction);
}

static const struct error *end(struct db *db, bool commit)
{
    void *transaction = db->transaction;

    db->transaction = NULL;
    return db->store->driver->end(db->store->handle, transaction, commit);
}

const struct error *store_commit(struct db *db)
{
    return db->transaction ? end(db, true) : FAULT("there is no transaction to commit");
}

void store_rollback(struct db *db)
{
    if (db->transaction)
        end(db, false);
}

void store_share_lookups(struct store *store, bool share)
{
    if (store->driver->share_lookups)
        store->driver->share_lookups(store->handle, share);
}

const struct error *store_lock(struct db *db, const char *name)
{
    const char *sql = db->store->driver->lock_sql;

    if (!db->transaction)
        return FAULT("a name can be locked only in a transaction");
    return sql ? QUERY(db, NULL, sql, TEXT(name)) : NULL;
}

const struct error *store_claim(struct db *db)
{
    const char *sql = db->store->driver->claim_sql;
    struct rows rows;

    if (!sql)
        return NULL;
    TRY(QUERY0(db, &rows, sql));
    return rows.cells[0].integer ? NULL
                                 : FAULT("a Postern server is using the PostgreSQL database. Stop "
                                         "every server first.");
}

const struct error *store_ping(struct db *db)
{
    return QUERY0(db, NULL, "SELECT 1 FROM project");
}

const struct error *db_query(struct db *db, struct query query, struct rows *rows)
{
    const struct driver *driver = db->store->driver;
    struct rows unwanted;

    rows = rows ? rows : &unwanted;
    *rows = (struct rows){0};
    if (db->must_not_wait)
        return driver->read_without_waiting
                   ? driver->read_without_waiting(db->store->handle, query, rows)
                   : error_run_again();
    return driver->query(db->store->handle, db->transaction, query, rows);
}

static fallible read_with(special_read *read, struct db *db, struct query query, struct rows *rows)
{
    return read && !db->transaction && !db->must_not_wait ? read(db->store->handle, query, rows)
                                                          : db_query(db, query, rows);
}

const struct error *db_lookup(struct db *db, struct query query, struct rows *rows)
{
    const struct driver *driver = db->store->driver;

    *rows = (struct rows){0};
    if (db->must_not_wait && driver->lookup_without_waiting)
        return driver->lookup_without_waiting(db->store->handle, query, rows);
    return read_with(driver->lookup, db, query, rows);
}

bool db_has_one_writer(const struct db *db)
{
    return !db->store->driver->lock_sql;
}

bool db_has_rowids(const struct db *db)
{
    return db->store->driver->has_rowids;
}

bool db_needs_short_reads(const struct db *db)
{
    return db->store->driver->needs_short_reads;
}

const struct error *db_search(struct db *db, struct query query, struct rows *rows)
{
    return read_with(db->store->driver->search, db, query, rows);
}
