#include "replies.h"

#include "postern/auth/factors.h"
#include "postern/auth/session_view.h"
#include "postern/auth/user_view.h"

void reply_user(struct request *req, const struct user *user)
{
    put_string(&req->reply, "user_id", user->id);
    put_user(&req->reply, "user", user, VIEW_FULL);
}

void reply_factor_id(struct request *req, const struct user *user, enum factor_kind kind)
{
    const struct factor *factor = user_factor(user, kind, NULL);

    put_string(&req->reply, factor_types[kind].id_field, factor ? factor->id : "");
}

void reply_session_view(struct request *req, const char *key, const struct session_view *view)
{
    put_session_in_view(&req->reply, key, view);
    put_token(&req->reply, "session_token", view->token);
    put_token(&req->reply, "session_jwt", view->jwt);
    put_json(&req->reply, "user", view->user);
}

const struct error *reply_session(struct request *req, const char *key, struct session *session,
                                  const struct user *user)
{
    struct session_view view;

    TRY(session_view(req->ctx, session, user, &view));
    reply_session_view(req, key, &view);
    return NULL;
}

const struct error *reply_login_under(struct request *req, const char *session_key,
                                      const struct login *login)
{
    put_string(&req->reply, "user_id", login->user->id);
    if (login->session)
        return reply_session(req, session_key, login->session, login->user);
    put_json(&req->reply, session_key, NULL);
    put_string(&req->reply, "session_token", "");
    put_string(&req->reply, "session_jwt", "");
    put_user(&req->reply, "user", login->user, VIEW_SHARED);
    return NULL;
}

const struct error *reply_login(struct request *req, const struct login *login)
{
    return reply_login_under(req, "session", login);
}

const struct error *path_factor(const struct request *req, enum factor_kind *kind, const char **id)
{
    for (*kind = 0; *kind < FACTOR_KINDS; ++*kind)
        if ((*id = form_value(req->path, factor_types[*kind].id_field)))
            return NULL;
    return FAULT("the route %s names no factor", req->route->path);
}
