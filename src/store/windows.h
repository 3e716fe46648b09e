/* Reading a large table a window of `seq` values at a time, each in a transaction of its own. */
#pragma once

#include "query.h"

/* About 15 ms of the slowest search. */
#define WINDOW_ROWS 2048

/* Both ends are included. */
struct window {
    int64_t first, last;
};

struct windows {
    struct window left; /* what has not been read yet */
    int64_t width;      /* 0 for all of it at once */
};

#define ONE_WINDOW ((struct windows){.left = {INT64_MIN, INT64_MAX}})

/* From the table's lowest `seq` to its highest. */
fallible window_of_table(struct db *db, const char *table, struct window *span);

/* Leaves out `seq`, which may be any number, and all that would come before it. */
void windows_skip_through(struct windows *windows, bool backwards, int64_t seq);

/* False when none is left. */
bool window_next(struct windows *windows, bool backwards, struct window *window);
