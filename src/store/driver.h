/* What a database must provide. Every function may be called from many threads at once. */
#pragma once

#include "query.h"

/* A migration's word, such as @SERIAL_KEY@, and how this database spells it. */
struct dialect_word {
    const char *word, *spelling;
};

typedef const struct error *special_read(void *handle, struct query query, struct rows *rows);

typedef const struct error *bulk_work(void *argument);

struct driver {
    const char *name;
    /* For an event loop, where a read is a local matter that it can afford. All or none. */
    special_read *read_without_waiting, *lookup_without_waiting;
    void (*share_lookups)(void *handle, bool share);
    /* Every table that is not @CLUSTERED@ has a column `rowid`, the quickest way to a row. */
    bool has_rowids;
    /* While a read lasts, the log grows and the writer may wait for it. */
    bool needs_short_reads;
    /* The last row's word is NULL. */
    const struct dialect_word *dialect;

    /* A database that has one writer at a time leaves these NULL. The first is for store_lock, with
     * the name as $1. The second makes servers migrate one after another. The third is for
     * store_claim, and selects whether it succeeded. */
    const char *lock_sql, *migration_lock_script, *claim_sql;

    const struct error *(*open)(const char *location, void **handle);
    void (*close)(void *handle);

    /* `transaction` is NULL for a read on its own. */
    const struct error *(*query)(void *handle, void *transaction, struct query query,
                                 struct rows *rows);
    /* Optional: as `query` with no transaction, for db_lookup and db_search. */
    special_read *lookup, *search;
    /* Several statements, without parameters. */
    const struct error *(*script)(void *handle, void *transaction, const char *sql);

    const struct error *(*begin)(void *handle, void **transaction);
    /* The transaction is over whatever this returns. */
    const struct error *(*end)(void *handle, void *transaction, bool commit);

    /* Calls `work` in a transaction that has just begun, set up for writing very many rows. */
    const struct error *(*in_bulk)(void *handle, void *transaction, bulk_work *work,
                                   void *argument);

    /* Optional: keeps a copy of the database as it is. Called in the transaction of an upgrade,
     * before its first migration. */
    const struct error *(*before_upgrade)(void *handle, int64_t from_version);
};

struct store {
    const struct driver *driver;
    void *handle;
};

extern const struct driver sqlite_driver, postgres_driver;

/* Applies the embedded migrations that the database lacks, all in one transaction. */
fallible store_migrate(struct store *store, bool may_upgrade);
