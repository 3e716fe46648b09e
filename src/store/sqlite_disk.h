/* Keeping an event loop from waiting for the disk when it reads a page of SQLite's. */
#pragma once

#include <stdbool.h>

/* Call it before any database is opened. */
void sqlite_disk_watch(void);

/* Between these, reading a page that the kernel has not cached fails on this thread with an I/O
 * error. The second says whether that happened. */
void sqlite_disk_forbid(void);
bool sqlite_disk_was_wanted(void);
