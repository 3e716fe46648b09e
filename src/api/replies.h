/* Groups of reply members that many routes share. */
#pragma once

#include "postern/auth/login.h"
#include "postern/auth/password_strength.h"
#include "postern/auth/session_view.h"
#include "request.h"

/* user_id and user, with private metadata. For the backend's users routes only. */
void reply_user(struct request *req, const struct user *user);

/* The id of the user's oldest factor of the kind, such as email_id; "" if there is none. */
void reply_factor_id(struct request *req, const struct user *user, enum factor_kind kind);

/* The session under `key`, session_token, session_jwt and user. `user` may be NULL. */
fallible reply_session(struct request *req, const char *key, struct session *session,
                       const struct user *user);
void reply_session_view(struct request *req, const char *key, const struct session_view *view);

/* user_id and the above. Without a session, the tokens are "" and the session is null. */
fallible reply_login(struct request *req, const struct login *login);
fallible reply_login_under(struct request *req, const char *session_key, const struct login *login);

/* The kind and the id of the factor that the path names, as in /emails/{email_id}. */
fallible path_factor(const struct request *req, enum factor_kind *kind, const char **id);
