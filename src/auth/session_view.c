#include "postern/auth/session_view.h"

#include "postern/auth/claims.h"
#include "postern/auth/project.h"
#include "postern/auth/session_activity.h"
#include "postern/auth/session_tokens.h"
#include "postern/auth/user_view.h"
#include "postern/base/cache.h"

/* By session id: the token, the JWT, the claims in force and the user. */
static struct cache *rendered;

void session_view_start(void)
{
    rendered = cache_new(8192, 24 * MIB);
}

void session_view_stop(void)
{
    cache_free(rendered);
    rendered = NULL;
}

void put_session_state(struct buf *out, const struct session *session)
{
    put_time(out, "started_at", session->started_at);
    put_time(out, "last_accessed_at", session->last_accessed_at);
    put_time(out, "expires_at", session->expires_at);
    put_object(out, "attributes");
    put_string(out, "ip_address", session->attributes.ip_address);
    put_string(out, "user_agent", session->attributes.user_agent);
    end_object(out);
    put_json(out, "authentication_factors", session->factors);
    put_strings(out, "roles", rbac_roles(session->user_roles));
}

void put_session(struct buf *out, const char *key, const struct session *session)
{
    put_object(out, key);
    put_string(out, "session_id", session->id);
    put_string(out, "user_id", session->user_id);
    put_session_state(out, session);
    put_json(out, "custom_claims", session->custom_claims);
    if (session->telemetry_id)
        put_string(out, "telemetry_id", session->telemetry_id);
    end_object(out);
}

/* Versions are random, so the three fold into one. */
static int64_t joint_version(const struct session *session)
{
    return session->version ^ session->user_version ^ project()->generation;
}

static fallible render(struct session *session, const struct user *user, struct bytes *parts)
{
    int64_t until = user_view_good_until(user);
    struct buf out = {0}, user_json = {0};
    const char *jwt;

    session->user_version = user->version;
    session->user_roles = user->roles;
    session->custom_claims = claims_in_force(user, session);

    int64_t version = joint_version(session);
    TRY(session_jwt_mint(user, session, &jwt));
    put_user(&user_json, NULL, user, VIEW_SHARED);
    buf_add_part(&out, session_token(session));
    buf_add_part(&out, jwt);
    buf_add_part(&out, session->custom_claims);
    buf_add_part(&out, user_json.data);
    *parts = buf_bytes(&out);
    cache_put(rendered, bytes_of(session->id), version, *parts, until);
    return NULL;
}

const struct error *session_view(struct ctx *ctx, struct session *session, const struct user *user,
                                 struct session_view *view)
{
    struct bytes parts;

    if (user) {
        TRY(render(session, user, &parts));
    } else if (!cache_get(rendered, bytes_of(session->id), joint_version(session), &parts)) {
        struct user *owner;

        TRY(store_user_by_id(&ctx->db, session->user_id, &owner));
        if (!owner)
            return FAIL(session_not_found);
        TRY(render(session, owner, &parts));
        session_activity_note(session);
    }
    view->token = take_part(&parts);
    view->jwt = take_part(&parts);
    session->custom_claims = take_part(&parts);
    view->user = take_part(&parts);
    return NULL;
}
