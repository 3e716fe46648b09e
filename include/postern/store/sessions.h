/* Sessions. No query here returns one that has expired. */
#pragma once

#include "postern/store/store.h"

/* Where a request came from, as the backend or the connection tells it. */
struct attributes {
    const char *ip_address, *user_agent;
};

struct session {
    const char *id, *user_id;
    int64_t version;
    const char *salt;
    int64_t started_at, last_accessed_at, expires_at;
    struct attributes attributes; /* "" where unknown */
    const char *telemetry_id;     /* may be NULL */
    const char *factors;          /* Stytch's authentication_factors, as compact JSON */
    const char *custom_claims;    /* a compact JSON object */

    /* Read along with the row, so that a session check is one query. */
    int64_t user_version, project_generation;
    const char *user_roles;
};

struct session_list {
    struct session *items;
    size_t count;
};

/* Sets `session` to NULL when there is none. */
fallible store_session_by_id(struct db *db, const char *id, struct session **session);

/* The same look-up, for a caller who has the rest at hand. It fills in only the id, the salt, the
 * expiry and the three versions. */
fallible store_session_brief(struct db *db, const char *id, struct session **brief);

/* The `limit` newest, oldest first. */
fallible store_sessions_of_user(struct db *db, const char *user_id, int64_t limit,
                                struct session_list *list);

fallible store_session_insert(struct db *db, const struct session *session);

/* Fails with session_not_found if it has gone. */
fallible store_session_update(struct db *db, const struct session *session);
fallible store_session_delete(struct db *db, const char *id);

/* Moves last_accessed_at forward, and changes nothing else. */
fallible store_session_touch(struct db *db, const char *id, int64_t accessed_at);

/* `except_id` may be NULL. */
fallible store_sessions_delete_of_user(struct db *db, const char *user_id, const char *except_id);
