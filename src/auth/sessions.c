#include "postern/auth/sessions.h"

#include "postern/auth/audit.h"
#include "postern/auth/claims.h"
#include "postern/auth/project.h"
#include "postern/auth/session_tokens.h"
#include "postern/auth/users.h"
#include "postern/base/clock.h"
#include "postern/base/id.h"

const struct error *session_ref_read(struct ctx *ctx, struct session_ref ref, const char **id,
                                     struct bytes *proof)
{
    *proof = (struct bytes){0};
    if (!session_ref_given(ref))
        return FAIL(no_session_arguments);
    return ref.token ? session_token_read(ref.token, id, proof)
                     : session_jwt_read(ctx, ref.jwt, id);
}

bool session_admits(const struct session *session, struct session_ref ref, struct bytes proof)
{
    return session && (!ref.token || session_accepts_proof(session, proof));
}

const struct error *session_find(struct ctx *ctx, struct session_ref ref, struct session **session)
{
    int64_t generation = project()->generation;
    struct bytes proof;
    const char *id;

    TRY(session_ref_read(ctx, ref, &id, &proof));
    TRY(store_session_by_id(&ctx->db, id, session));
    if (!session_admits(*session, ref, proof))
        return FAIL(session_not_found);

    /* The keys have changed, and the one that signed this JWT may have been revoked. */
    if ((*session)->project_generation != generation) {
        TRY(project_refresh(&ctx->db));
        if (!ref.token)
            TRY(session_jwt_read(ctx, ref.jwt, &id));
    }
    return NULL;
}

const struct error *session_apply(struct session *session, const struct session_changes *changes)
{
    session->version = random_version();
    session->last_accessed_at = clock_now();
    if (changes->duration_minutes)
        session->expires_at = session->last_accessed_at + changes->duration_minutes * MINUTES;
    return changes->custom_claims ? claims_merge(session, changes->custom_claims) : NULL;
}

static fallible change(struct ctx *ctx, const struct session_changes *changes,
                       struct session **session)
{
    BEGIN(ctx);
    /* Every change to a session is made under its user's lock, so that none is lost. */
    TRY(store_user_lock(&ctx->db, (*session)->user_id));
    TRY(store_session_by_id(&ctx->db, (*session)->id, session));
    if (!*session)
        return FAIL(session_not_found);
    TRY(session_apply(*session, changes));
    TRY(store_session_update(&ctx->db, *session));
    return commit(ctx);
}

const struct error *session_authenticate(struct ctx *ctx, struct session_ref ref,
                                         const struct session_changes *changes,
                                         struct session **session)
{
    TRY(session_find(ctx, ref, session));
    (*session)->last_accessed_at = clock_now();
    if (changes->duration_minutes || changes->custom_claims)
        return change(ctx, changes, session);
    return NULL;
}

const struct error *session_revoke(struct ctx *ctx, const char *session_id)
{
    struct session *session;

    BEGIN(ctx);
    TRY(store_session_by_id(&ctx->db, session_id, &session));
    if (!session)
        return FAIL(session_not_found);
    /* So that the event cannot outlast a user who is being deleted. */
    TRY(store_user_lock(&ctx->db, session->user_id));
    TRY(store_session_delete(&ctx->db, session_id));
    TRY(audit(ctx, "session.revoked", session->user_id,
              format("{\"session_id\":\"%s\"}", session->id)));
    return commit(ctx);
}

const struct error *sessions_revoke_of_user(struct ctx *ctx, const char *reference)
{
    struct user *user;

    BEGIN(ctx);
    TRY(user_lock(ctx, reference, &user));
    TRY(sessions_revoke_all(ctx, user, NULL));
    TRY(audit(ctx, "session.revoked", user->id, "{\"all\":true}"));
    return commit(ctx);
}

const struct error *sessions_of_user(struct ctx *ctx, const char *reference,
                                     struct session_list *list)
{
    struct user *user;

    TRY(user_find(ctx, reference, &user));
    return store_sessions_of_user(&ctx->db, user->id, MAX_LISTED_SESSIONS, list);
}

const struct error *sessions_revoke_all(struct ctx *ctx, const struct user *user,
                                        const struct session *keep)
{
    return store_sessions_delete_of_user(&ctx->db, user->id, keep ? keep->id : NULL);
}
