/* Keeping SQLite's write-ahead log short, by copying it into the database after commits. */
#pragma once

#include "sqlite_connection.h"

struct checkpoints {
    int log_pages_at_last;
};

/* `state` starts as zeros, and must outlive the writer. */
void sqlite_take_over_checkpoints(struct sqlite_connection *writer, struct checkpoints *state);
