#include "sqlite_connection.h"

#include <errno.h>
#include <stdlib.h>

#define ROW_LOCK " FOR UPDATE"
/* A query with more was put together for one request, and is not worth keeping. */
#define MAX_KEPT_PARAMETERS 32

static const struct error *last_error(sqlite3 *handle)
{
    /* SQLite records no errno when it is the commit that fails. */
    int system = sqlite3_system_errno(handle) ? sqlite3_system_errno(handle) : errno;
    int code = sqlite3_errcode(handle);
    const char *file = or_empty(sqlite3_db_filename(handle, "main"));
    bool from_system = code == SQLITE_IOERR || code == SQLITE_CANTOPEN;

    if (code == SQLITE_FULL ||
        (from_system && (system == ENOSPC || system == EDQUOT || system == EFBIG)))
        return FAIL_BECAUSE(storage_full, "cannot write to %s: the disk is full", file);
    if (from_system || code == SQLITE_BUSY)
        return FAIL_BECAUSE(storage_unavailable, "%s: %s%s", file, sqlite3_errmsg(handle),
                            from_system && system ? format(" (%s)", strerror(system)) : "");
    return FAULT("%s: %s", file, sqlite3_errmsg(handle));
}

const struct error *sqlite_script(struct sqlite_connection *connection, const char *sql)
{
    return sqlite3_exec(connection->handle, sql, NULL, NULL, NULL) == SQLITE_OK
               ? NULL
               : last_error(connection->handle);
}

const struct error *sqlite_connect(const char *path, const char *setup,
                                   struct sqlite_connection **connection)
{
    const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    struct sqlite_connection *fresh = heap_alloc(sizeof *fresh);
    const struct error *err;

    if (sqlite3_open_v2(path, &fresh->handle, flags, NULL) != SQLITE_OK) {
        err = FAIL_BECAUSE(storage_unavailable, "cannot open %s: %s", path,
                           strerror(sqlite3_system_errno(fresh->handle)));
    } else {
        sqlite3_busy_timeout(fresh->handle, BUSY_TIMEOUT_MS);
        err = sqlite_script(fresh, setup);
    }
    if (err)
        sqlite_disconnect(fresh);
    *connection = err ? NULL : fresh;
    return err;
}

static void forget_statements(struct sqlite_connection *connection)
{
    for (size_t i = 0; i < STATEMENT_SLOTS; i++) {
        sqlite3_finalize(connection->statements[i].prepared);
        free(connection->statements[i].sql);
        connection->statements[i] = (struct statement){0};
    }
    connection->statement_count = 0;
}

void sqlite_disconnect(struct sqlite_connection *connection)
{
    if (!connection)
        return;
    forget_statements(connection);
    sqlite3_close(connection->handle);
    free(connection);
}

static sqlite3_stmt *prepare(sqlite3 *handle, const char *portable)
{
    char *sql = copy(portable), *lock = strstr(sql, ROW_LOCK);
    sqlite3_stmt *prepared = NULL;

    /* There is one writer at a time, so a transaction already holds every row. */
    if (lock)
        *lock = '\0';
    for (char *sign = sql; (sign = strchr(sign, '$'));)
        *sign = '?';
    sqlite3_prepare_v2(handle, sql, -1, &prepared, NULL);
    return prepared;
}

/* The slot that holds `sql`, or the free one where it belongs. */
static struct statement *find_slot(struct sqlite_connection *connection, const char *sql)
{
    for (size_t i = strlen(sql);; i++) {
        struct statement *slot = &connection->statements[i % STATEMENT_SLOTS];

        if (!slot->sql || equal(slot->sql, sql))
            return slot;
    }
}

static sqlite3_stmt *prepare_once(struct sqlite_connection *connection, const char *sql)
{
    if (connection->statement_count >= STATEMENT_SLOTS * 3 / 4)
        forget_statements(connection);

    struct statement *slot = find_slot(connection, sql);
    if (!slot->sql && (slot->prepared = prepare(connection->handle, sql))) {
        slot->sql = memcpy(heap_alloc(strlen(sql) + 1), sql, strlen(sql));
        connection->statement_count++;
    }
    return slot->prepared;
}

static bool bind_all(sqlite3_stmt *statement, struct query query)
{
    int result = SQLITE_OK;

    for (size_t i = 0; i < query.parameter_count && result == SQLITE_OK; i++) {
        const struct value *value = &query.parameters[i];

        result = value->type == VALUE_INT
                     ? sqlite3_bind_int64(statement, (int)i + 1, value->integer)
                     : sqlite3_bind_text(statement, (int)i + 1, value->text, -1, SQLITE_STATIC);
    }
    return result == SQLITE_OK;
}

static void add_row(sqlite3_stmt *statement, struct rows *rows)
{
    rows->columns = (size_t)sqlite3_column_count(statement);
    rows->cells = arena_grow(rows->cells, rows->count, rows->columns * sizeof(struct value));

    struct value *cell = rows->cells + rows->count++ * rows->columns;
    for (int column = 0; column < (int)rows->columns; column++, cell++) {
        sqlite3_value *value = sqlite3_column_value(statement, column);

        if (sqlite3_value_type(value) == SQLITE_INTEGER) {
            *cell = INT(sqlite3_value_int64(value));
        } else {
            const unsigned char *text = sqlite3_value_text(value);

            *cell = TEXT(text ? copy_n(text, (size_t)sqlite3_value_bytes(value)) : NULL);
        }
    }
}

const struct error *sqlite_query(struct sqlite_connection *connection, struct query query,
                                 struct rows *rows)
{
    bool keep = query.parameter_count <= MAX_KEPT_PARAMETERS;
    sqlite3_stmt *statement =
        keep ? prepare_once(connection, query.sql) : prepare(connection->handle, query.sql);
    int result = SQLITE_ERROR;

    if (statement && bind_all(statement, query))
        while ((result = sqlite3_step(statement)) == SQLITE_ROW)
            add_row(statement, rows);
    rows->changed = sqlite3_changes(connection->handle);

    const struct error *err = result == SQLITE_DONE ? NULL : last_error(connection->handle);
    if (keep)
        sqlite3_reset(statement);
    else
        sqlite3_finalize(statement);
    return err;
}

const struct error *sqlite_command(struct sqlite_connection *connection, const char *sql)
{
    struct rows none = {0};

    return sqlite_query(connection, (struct query){.sql = sql}, &none);
}
