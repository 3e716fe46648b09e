/* SQLite's read connections. They are opened as they are needed, and then kept. */
#pragma once

#include "query.h"

struct sqlite_readers;

enum reader_kind {
    READ_ON_LANE,
    READ_ON_LOOP,
    READER_KINDS
};

/* `path` must outlive them. */
struct sqlite_readers *sqlite_readers_new(const char *path);
void sqlite_readers_free(struct sqlite_readers *readers);

/* Sees every commit so far. */
fallible sqlite_read(struct sqlite_readers *readers, enum reader_kind kind, struct query query,
                     struct rows *rows);

/* On an event loop, as store_share_lookups describes. */
fallible sqlite_lookup(struct sqlite_readers *readers, struct query query, struct rows *rows);
void sqlite_share_lookups(struct sqlite_readers *readers, bool share);
