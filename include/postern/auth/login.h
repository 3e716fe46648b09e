/* Finishing a login. Each factor only proves something, and hands the proof to login_finish. */
#pragma once

#include "postern/auth/sessions.h"

/* What was proved, in the words of Stytch's authentication_factors. */
struct proof {
    const char *type, *delivery_method;
    /* Such as "email_factor", and its value as a compact JSON object. Both may be NULL. */
    const char *detail_name, *detail;
    /* The factor that was used, or NULL. */
    struct factor *factor;
    /* An email address or phone number that the caller has just shown to be theirs, or NULL. */
    struct factor *address;
    /* Every session, code and link of the user ends. A held session goes on under a new id and
     * token, since a thief may hold the same one. */
    bool starts_afresh;
};

/* For a code or a link that was sent to `address`. */
struct proof proof_of_address(const char *type, const char *delivery_method,
                              struct factor *address);

struct session_options {
    /* A session that the caller holds, for the proof to join. From a browser, one that is over or
     * is another user's is ignored; from a backend, it is an error. */
    struct session_ref held;
    struct session_changes changes;
    struct attributes attributes; /* of a new session; either may be NULL */
    const char *telemetry_id;     /* may be NULL */
};

struct login {
    struct user *user;
    struct session *session; /* NULL when none was held or asked for */
    bool reset_sessions;     /* the account changed hands, and its earlier sessions ended */
};

/* In the caller's transaction, with the user held; the caller commits. It enforces the lock,
 * verifies the address, settles whose account it is, starts or extends the session, merges its
 * claims and writes the audit row. */
fallible login_finish(struct ctx *ctx, struct user *user, const struct proof *proof,
                      const struct session_options *options, struct login *login);

/* Ends every session but `keep`, which may be NULL, and whatever those could have left half done:
 * codes, links and an app's enrolment. The user is held. */
fallible login_end_others(struct ctx *ctx, struct user *user, const struct session *keep);

/* The held session if it is this user's, or else NULL or an error, as struct session_options says.
 */
fallible login_held_session(struct ctx *ctx, const struct user *user, struct session_ref held,
                            struct session **session);

/* Whether this failure to find a held session only means that the caller has none. */
bool login_overlooks(const struct ctx *ctx, const struct error *err);
