#include "postern/auth/session_view.h"

#include "postern/auth/claims.h"
#include "postern/auth/project.h"
#include "postern/auth/session_activity.h"
#include "postern/auth/session_tokens.h"
#include "postern/auth/user_view.h"
#include "postern/base/cache.h"
#include "postern/base/clock.h"

/* By session id: the token, the JWT, the user and the steady members. */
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

static void put_steady_state(struct buf *out, const struct session *session)
{
    put_time(out, "started_at", session->started_at);
    put_object(out, "attributes");
    put_string(out, "ip_address", session->attributes.ip_address);
    put_string(out, "user_agent", session->attributes.user_agent);
    end_object(out);
    put_json(out, "authentication_factors", session->factors);
    put_strings(out, "roles", rbac_roles(session->user_roles));
}

static void put_times(struct buf *out, int64_t last_accessed_at, int64_t expires_at)
{
    put_time(out, "last_accessed_at", last_accessed_at);
    put_time(out, "expires_at", expires_at);
}

void put_session_state(struct buf *out, const struct session *session)
{
    put_steady_state(out, session);
    put_times(out, session->last_accessed_at, session->expires_at);
}

/* An object of all the session's members but its two moving times. */
static const char *steady_members(const struct session *session)
{
    struct buf out = {0};

    put_object(&out, NULL);
    put_string(&out, "session_id", session->id);
    put_string(&out, "user_id", session->user_id);
    put_steady_state(&out, session);
    put_json(&out, "custom_claims", session->custom_claims);
    if (session->telemetry_id)
        put_string(&out, "telemetry_id", session->telemetry_id);
    end_object(&out);
    return out.data;
}

void put_session_in_view(struct buf *out, const char *key, const struct session_view *view)
{
    put_object(out, key);
    put_members(out, view->steady_members);
    put_times(out, view->last_accessed_at, view->expires_at);
    end_object(out);
}

void put_session(struct buf *out, const char *key, const struct session *session)
{
    put_session_in_view(out, key,
                        &(struct session_view){.steady_members = steady_members(session),
                                               session->last_accessed_at,
                                               session->expires_at});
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
    buf_add_part(&out, user_json.data);
    buf_add_part(&out, steady_members(session));
    *parts = buf_bytes(&out);
    cache_put(rendered, bytes_of(session->id), version, *parts, until);
    return NULL;
}

static void unpack(struct bytes parts, const struct session *session, struct session_view *view)
{
    view->token = take_part(&parts);
    view->jwt = take_part(&parts);
    view->user = take_part(&parts);
    view->steady_members = take_part(&parts);
    view->last_accessed_at = session->last_accessed_at;
    view->expires_at = session->expires_at;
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
    unpack(parts, session, view);
    return NULL;
}

/* The row must pass every test of session_find, or else that has the last word. */
static fallible recall(struct ctx *ctx, struct session_ref ref, struct session_view *view,
                       bool *recalled)
{
    int64_t generation = project()->generation, version;
    struct bytes proof, parts;
    struct session *brief;
    const char *id;

    *recalled = false;
    TRY(session_ref_read(ctx, ref, &id, &proof));
    if (!cache_get_any(rendered, bytes_of(id), &version, &parts))
        return NULL;
    TRY(store_session_brief(&ctx->db, id, &brief));
    if (!session_admits(brief, ref, proof))
        return FAIL(session_not_found);
    if (brief->project_generation != generation || joint_version(brief) != version)
        return NULL;
    brief->last_accessed_at = clock_now();
    unpack(parts, brief, view);
    *recalled = true;
    return NULL;
}

const struct error *session_check(struct ctx *ctx, struct session_ref ref,
                                  struct session_view *view)
{
    struct session *session;
    bool recalled;

    TRY(recall(ctx, ref, view, &recalled));
    if (recalled)
        return NULL;
    TRY(session_authenticate(ctx, ref, &(struct session_changes){0}, &session));
    return session_view(ctx, session, NULL, view);
}
