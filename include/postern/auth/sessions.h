/* Sessions: finding, checking, changing and revoking them. Logins create them: see login.h. */
#pragma once

#include "postern/auth/context.h"
#include "postern/base/json.h"

#define MIN_SESSION_MINUTES 5
#define MAX_SESSION_MINUTES 527040
#define MAX_LISTED_SESSIONS 1000

/* How a caller shows that they hold a session: by one of these, or neither. */
struct session_ref {
    const char *token, *jwt;
};

static inline bool session_ref_given(struct session_ref ref)
{
    return ref.token || ref.jwt;
}

struct session_changes {
    int64_t duration_minutes; /* from now; 0 leaves the expiry alone */
    json_t *custom_claims;    /* a merge patch, or NULL */
};

/* The live session, as the database has it now. A JWT may have expired. */
fallible session_find(struct ctx *ctx, struct session_ref ref, struct session **session);

/* Its two halves. The first gives the session that `ref` names and what it offers as proof. The
 * second says whether the row under that id, which may be NULL or a brief, lets the caller in. */
fallible session_ref_read(struct ctx *ctx, struct session_ref ref, const char **id,
                          struct bytes *proof);
bool session_admits(const struct session *session, struct session_ref ref, struct bytes proof);

/* Whole operations. A check without changes only reads. */

fallible session_authenticate(struct ctx *ctx, struct session_ref ref,
                              const struct session_changes *changes, struct session **session);
fallible session_revoke(struct ctx *ctx, const char *session_id);
fallible sessions_revoke_of_user(struct ctx *ctx, const char *reference);
fallible sessions_of_user(struct ctx *ctx, const char *reference, struct session_list *list);

/* Steps inside a transaction. */

/* Makes the changes in memory, and gives the session a new version. */
fallible session_apply(struct session *session, const struct session_changes *changes);

/* The user must be held. `keep` may be NULL. */
fallible sessions_revoke_all(struct ctx *ctx, const struct user *user, const struct session *keep);
