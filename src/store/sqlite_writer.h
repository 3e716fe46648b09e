/* SQLite's one write connection, which callers take turns on, and whose flushes they share. */
#pragma once

#include "driver.h"

struct sqlite_writer;

fallible sqlite_writer_open(const char *path, struct sqlite_writer **writer);
void sqlite_writer_close(struct sqlite_writer *writer);

/* Waits for the turn. On success the caller has it until sqlite_writer_end. */
fallible sqlite_writer_begin(struct sqlite_writer *writer);
fallible sqlite_writer_query(struct sqlite_writer *writer, struct query query, struct rows *rows);
fallible sqlite_writer_script(struct sqlite_writer *writer, const char *sql);

/* A commit returns once it is on the disk. Meanwhile the thread may run other jobs of its pool, as
 * pool_take_job describes. */
fallible sqlite_writer_end(struct sqlite_writer *writer, bool commit);

/* As the driver's `in_bulk`. */
fallible sqlite_writer_in_bulk(struct sqlite_writer *writer, bulk_work *work, void *argument);
