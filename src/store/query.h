/* How the entity files talk to whichever database is open.
 *
 * SQL is portable between SQLite and PostgreSQL. Parameters are $1, $2, ... and the only types are
 * 64-bit integers and text. A SELECT may end in " FOR UPDATE", which SQLite does not need. A broken
 * constraint would end a PostgreSQL transaction: use ON CONFLICT, and look at `changed`. Writing
 * needs a transaction. */
#pragma once

#include "postern/store/store.h"

struct value {
    enum {
        VALUE_NULL,
        VALUE_INT,
        VALUE_TEXT
    } type;
    int64_t integer;
    const char *text;
};

static inline struct value INT(int64_t integer) {
    return (struct value){.type = VALUE_INT, .integer = integer};
}

/* NULL gives SQL's NULL. */
static inline struct value
TEXT(const char *text) {
    return (struct value){.type = text ? VALUE_TEXT : VALUE_NULL, .text = text};
}

struct query {
    const char *sql;
    const struct value *parameters;
    size_t parameter_count;
};

/* A whole result, copied to the arena. */
struct rows {
    struct value *cells;
    size_t count, columns;
    int64_t changed;
};

/* `rows` may be NULL. */
fallible db_query(struct db *db, struct query query, struct rows *rows);

/* The same, for a read by key that most requests make. Those that come at the same moment may share
 * a round trip or a read transaction, so it must never be slow. */
fallible db_lookup(struct db *db, struct query query, struct rows *rows);

/* The same, for a read whose best plan depends on its values. It is planned anew each time. */
fallible db_search(struct db *db, struct query query, struct rows *rows);

/* Then a transaction holds every row, and need lock none. */
bool db_has_one_writer(const struct db *db);

/* Whether SQL may name a table's `rowid`. */
bool db_has_rowids(const struct db *db);

/* Whether a read of a whole table must be cut into windows: see windows.h. */
bool db_needs_short_reads(const struct db *db);

/* QUERY(db, &rows, "SELECT ... WHERE id = $1", TEXT(id)); QUERY0 takes no parameters. */
#define QUERY(db, rows, sql, ...)                                          \
    db_query(db,                                                           \
             (struct query){sql, (const struct value[]){__VA_ARGS__},      \
                            COUNT(((const struct value[]){__VA_ARGS__}))}, \
             rows)
#define QUERY0(db, rows, sql) db_query(db, (struct query){sql, NULL, 0}, rows)

/* Reads a row's columns from left to right. A NULL reads as NULL or 0. */
struct row {
    const struct value *next;
};

static inline struct row row_at(const struct rows *rows, size_t index)
{
    return (struct row){rows->cells + index * rows->columns};
}

static inline const char *next_text(struct row *row)
{
    return row->next++->text;
}

static inline int64_t next_int(struct row *row)
{
    return row->next++->integer;
}
