/* One SQLite connection and its prepared statements. One thread at a time may use it. */
#pragma once

#include <sqlite3.h>

#include "query.h"

#define STATEMENT_SLOTS 256
/* How long to wait for another process that is writing. */
#define BUSY_TIMEOUT_MS 10000

struct sqlite_connection {
    sqlite3 *handle;
    struct sqlite_connection *next_idle;
    size_t statement_count;
    struct statement {
        char *sql;
        sqlite3_stmt *prepared;
    } statements[STATEMENT_SLOTS];
};

/* `setup` is SQL to run first. */
fallible sqlite_connect(const char *path, const char *setup, struct sqlite_connection **connection);
void sqlite_disconnect(struct sqlite_connection *connection);

fallible sqlite_query(struct sqlite_connection *connection, struct query query, struct rows *rows);
/* One statement that is run often, and has no parameters or result. */
fallible sqlite_command(struct sqlite_connection *connection, const char *sql);
fallible sqlite_script(struct sqlite_connection *connection, const char *sql);
