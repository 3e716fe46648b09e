#include "sqlite_checkpoints.h"

#include "postern/base/clock.h"

/* In pages of 2 KiB. A longer log has more pages that need copying only once, but a longer pause.
 */
#define CHECKPOINT_EVERY 16000
#define WAIT_FOR_READERS_US 500000
#define RETRY_MS 1

/* The log starts again from its beginning only at a moment when nobody is reading it, and under
 * constant reads no such moment comes by itself. So the writer waits for the readers that are
 * behind. One that stays, such as a backup, is given up on until the next checkpoint.
 *
 * SQLite's own waiting will not do: it waits for one reader's lock to be free, and readers that
 * have caught up take that same lock again and again. A new try sees that they are not in the way.
 */
static void restart_log(sqlite3 *writer)
{
    int64_t deadline = clock_elapsed_us() + WAIT_FOR_READERS_US;

    sqlite3_busy_timeout(writer, 0);
    while (sqlite3_wal_checkpoint_v2(writer, NULL, SQLITE_CHECKPOINT_RESTART, NULL, NULL) ==
               SQLITE_BUSY &&
           clock_elapsed_us() < deadline)
        sqlite3_sleep(RETRY_MS);
    sqlite3_busy_timeout(writer, BUSY_TIMEOUT_MS);
}

static int after_commit(void *argument, sqlite3 *writer, const char *name, int log_pages)
{
    struct checkpoints *state = argument;

    (void)name;
    if (log_pages < state->log_pages_at_last)
        state->log_pages_at_last = 0;
    if (log_pages < state->log_pages_at_last + CHECKPOINT_EVERY)
        return SQLITE_OK;
    state->log_pages_at_last = log_pages;
    restart_log(writer);
    return SQLITE_OK;
}

void sqlite_take_over_checkpoints(struct sqlite_connection *writer, struct checkpoints *state)
{
    sqlite3_wal_hook(writer->handle, after_commit, state);
}
