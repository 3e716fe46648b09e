/* The database: opening it, and transactions. The queries have a header for each entity. */
#pragma once

#include "postern/base/base.h"

/* In the data folder. */
#define SQLITE_FILE "postern.db"

struct store;

/* One piece of work's use of the store. It is not shared between threads. */
struct db {
    struct store *store;
    /* On an event loop. Whatever would wait fails instead, with `run_again` set. */
    bool must_not_wait;
    bool must_not_write; /* the same, for beginning a transaction alone */
    void *transaction;
};

bool is_postgres_url(const char *url);
fallible store_check_url(const char *url);

/* `url` is database.url: NULL for SQLite in the data folder, whose file is created if it is
 * missing. The schema is brought up to date; one that is newer than this program is refused. */
fallible store_open(const char *url, struct store **store);
/* The same, but a schema that is not this program's is refused either way. Servers of the older
 * version may still be running. */
fallible store_open_unchanged(const char *url, struct store **store);
void store_close(struct store *store);

/* The number of the last migration that this program has. */
int64_t store_newest_schema(void);

/* Between these, every query of `db` is part of one transaction. A commit returns once the
 * transaction is on disk. Other writers wait, so hash nothing and call no one in between.
 *
 * On PostgreSQL transactions run side by side, and each statement sees the latest commits. What was
 * read stays true only under a lock taken before the read: the user's, the row's, or store_lock. */
fallible store_begin(struct db *db);
fallible store_commit(struct db *db);
/* Does nothing when no transaction is open. */
void store_rollback(struct db *db);

/* While this is on, the calling event loop's look-ups may all be answered from one read
 * transaction, which starts no earlier than this call. So turn it on only for requests that have
 * already arrived: they still see every commit that was acknowledged before they were sent. */
void store_share_lookups(struct store *store, bool share);

/* Until the open transaction ends, any other that locks the same name waits. It guards what has no
 * row to lock, such as a count or a row that may not exist yet. */
fallible store_lock(struct db *db, const char *name);

/* Until the open transaction ends, no other process can connect to the PostgreSQL database. Fails
 * if one is connected. For SQLite, the lock on the data folder does this job. */
fallible store_claim(struct db *db);

/* Succeeds if the database can be read just now. */
fallible store_ping(struct db *db);

/* Deletes a bounded batch of each kind of row that has expired, in a transaction of its own.
 * `more` says whether any batch was full. */
fallible store_sweep(struct db *db, bool *more);
