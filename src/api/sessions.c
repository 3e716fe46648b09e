#include "postern/auth/sessions.h"

#include "fields.h"
#include "postern/auth/claims.h"
#include "postern/auth/project.h"
#include "postern/auth/session_view.h"
#include "replies.h"

/* It comes before any change to the session, so that a refusal makes none. */
static fallible authorize(struct request *req, struct session_ref ref, struct session **session)
{
    const char *resource_id, *action;
    struct strings granting;
    struct fields check;

    TRY(field_object(req->body, "authorization_check", &check));
    TRY(field_required_text(check, "resource_id", MAX_FIELD_BYTES, &resource_id));
    TRY(field_required_text(check, "action", MAX_FIELD_BYTES, &action));
    TRY(session_authenticate(req->ctx, ref, &(struct session_changes){0}, session));
    TRY(rbac_authorize(rbac_roles((*session)->user_roles), resource_id, action, &granting));

    put_object(&req->reply, "verdict");
    put_bool(&req->reply, "authorized", true);
    put_strings(&req->reply, "granting_roles", granting);
    end_object(&req->reply);
    return NULL;
}

/* POST /v1/sessions/authenticate */
const struct error *sessions_authenticate(struct request *req)
{
    struct session_changes changes;
    struct session_ref ref;
    struct session *session = NULL;
    struct session_view view;

    TRY(fields_session_ref(req->body, &ref));
    TRY(fields_session_changes(req->body, &changes));
    if (field(req->body, "authorization_check"))
        TRY(authorize(req, ref, &session));
    if (changes.duration_minutes || changes.custom_claims)
        TRY(session_authenticate(req->ctx, ref, &changes, &session));
    if (session)
        return reply_session(req, "session", session, NULL);
    TRY(session_check(req->ctx, ref, &view));
    reply_session_view(req, "session", &view);
    return NULL;
}

/* POST /v1/sessions/revoke */
const struct error *sessions_revoke(struct request *req)
{
    struct session_ref ref;
    struct session *session;
    const char *id;

    TRY(field_text(req->body, "session_id", MAX_FIELD_BYTES, &id));

    const struct error *err = fields_session_ref(req->body, &ref);
    if (error_is(err, E_too_many_session_arguments) || (!err && id && session_ref_given(ref)))
        return FAIL(too_many_session_revoke_arguments);
    TRY(err);
    if (id)
        return session_revoke(req->ctx, id);
    if (!session_ref_given(ref))
        return FAIL(no_session_revoke_arguments);
    TRY(session_find(req->ctx, ref, &session));
    return session_revoke(req->ctx, session->id);
}

/* GET /v1/sessions?user_id= */
const struct error *sessions_list(struct request *req)
{
    const char *reference = form_value(req->query, "user_id");
    struct session_list list;
    struct user *user;

    if (!reference || !*reference)
        return FAIL(invalid_user_id);
    TRY(user_find(req->ctx, reference, &user));
    TRY(sessions_of_user(req->ctx, user->id, &list));

    put_array(&req->reply, "sessions");
    for (size_t i = 0; i < list.count; i++) {
        list.items[i].custom_claims = claims_in_force(user, &list.items[i]);
        put_session(&req->reply, NULL, &list.items[i]);
    }
    end_array(&req->reply);
    return NULL;
}

/* GET /.well-known/jwks.json */
const struct error *well_known_jwks(struct request *req)
{
    /* Without the database, the keys as last read are still the best answer. */
    const struct error *err = project_refresh(&req->ctx->db);
    const struct project *current = project();

    if (err && err->run_again)
        return err;
    put_array(&req->reply, "keys");
    for (size_t i = 0; i < current->key_count; i++)
        if (project_key_by_id(current, current->keys[i].id))
            put_json(&req->reply, NULL, current->keys[i].jwk);
    end_array(&req->reply);
    return NULL;
}

/* GET /v1/sessions/jwks/{project_id} */
const struct error *sessions_jwks(struct request *req)
{
    if (!equal(form_value(req->path, "project_id"), project()->id))
        return FAIL(project_not_found);
    return well_known_jwks(req);
}
