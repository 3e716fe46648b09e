/* Where in SQLite a session's row and its user's were last found. A hint may be missing, stale or
 * another session's, so it can only say where to look first. */
#pragma once

#include "postern/base/base.h"

/* Rowids; 0 for no hint. One that does not fit is cut short, and so is merely wrong. */
struct row_hint {
    uint32_t session, user;
};

struct row_hint row_hint_recall(const char *session_id);
void row_hint_remember(const char *session_id, struct row_hint hint);
