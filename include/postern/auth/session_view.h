/* Stytch's session object, and what a reply carries along with it. */
#pragma once

#include "postern/auth/context.h"
#include "postern/auth/rbac.h"
#include "postern/auth/sessions.h"
#include "postern/base/json_writer.h"

void session_view_start(void);
void session_view_stop(void);

void put_session(struct buf *out, const char *key, const struct session *session);

/* The members that the session object and the JWT's session claim share. */
void put_session_state(struct buf *out, const struct session *session);

struct session_view {
    const char *token, *jwt;
    const char *user; /* JSON, in VIEW_SHARED */
    /* For put_session_in_view. */
    const char *steady_members;
    int64_t last_accessed_at, expires_at;
};

/* The same object as put_session writes. */
void put_session_in_view(struct buf *out, const char *key, const struct session_view *view);

/* After the commit, if there was one. Signing is the costly step of a session check, so the JWT
 * and the user are reused for up to a minute while the session, the user and the keys keep their
 * versions. `user` may be NULL, and is then read if it is needed. It may change the session,
 * which must not be stored afterwards. */
fallible session_view(struct ctx *ctx, struct session *session, const struct user *user,
                      struct session_view *view);

/* session_authenticate with no changes, and then session_view. It is quicker than the two, since of
 * a session that was just viewed it reads only what decides access. */
fallible session_check(struct ctx *ctx, struct session_ref ref, struct session_view *view);
