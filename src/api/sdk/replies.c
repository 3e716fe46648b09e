/* How a browser is handed its user and its session. */
#include <inttypes.h>

#include "postern/auth/session_view.h"
#include "postern/auth/user_view.h"
#include "postern/base/clock.h"
#include "postern/base/config.h"
#include "postern/base/text.h"
#include "sdk.h"

/* The names under which the SDK itself would store them. */
#define TOKEN_COOKIE "stytch_session"
#define JWT_COOKIE "stytch_session_jwt"
#define MAX_COOKIE_BYTES 4096

const struct error *sdk_cookies_prepare(void)
{
    const char *domain = config->sdk_cookie_domain;

    if (domain &&
        text_lower(domain)[strspn(text_lower(domain), "abcdefghijklmnopqrstuvwxyz0123456789-.")])
        return config_refuse("sdk.cookie_domain",
                             "must be a domain with no scheme, port or path, such as example.com");
    return NULL;
}

static void set_cookie(struct request *req, const char *name, const char *value, int64_t seconds)
{
    struct buf cookie = {0};

    buf_addf(&cookie, "%s=%s; Max-Age=%" PRId64 "; Path=/; HttpOnly; SameSite=Lax", name, value,
             seconds);
    if (config->sdk_cookie_domain)
        buf_addf(&cookie, "; Domain=%s", config->sdk_cookie_domain);
    if (starts_with(config->server_public_url, "https:"))
        buf_add(&cookie, "; Secure");
    reply_header(req, "Set-Cookie", cookie.data);
}

/* A browser ignores a cookie that is too long, and would go on sending the one before it. */
static void set_jwt_cookie(struct request *req, const char *jwt, int64_t seconds)
{
    bool fits = strlen(JWT_COOKIE "=") + strlen(jwt) <= MAX_COOKIE_BYTES;

    set_cookie(req, JWT_COOKIE, fits ? jwt : "", fits ? seconds : 0);
}

const char *sdk_cookie_token(const struct request *req)
{
    const char *token =
        config->sdk_http_only_cookies ? cookie_value(req->http, TOKEN_COOKIE) : NULL;

    return token && *token ? token : NULL;
}

void sdk_cookies_clear(struct request *req)
{
    if (!config->sdk_http_only_cookies)
        return;
    set_cookie(req, TOKEN_COOKIE, "", 0);
    set_cookie(req, JWT_COOKIE, "", 0);
}

static void put_own_user(struct buf *out, const char *user_id, const char *user_json)
{
    put_string(out, "user_id", user_id);
    put_json(out, "user", user_json);
    put_json(out, "__user", user_json);
}

static void put_tokens(struct buf *out, const char *token, const char *jwt)
{
    put_token(out, "session_token", token);
    put_token(out, "session_jwt", jwt);
}

void sdk_reply_user(struct request *req, const struct user *user)
{
    struct buf view = {0};

    put_user(&view, NULL, user, VIEW_SHARED);
    put_own_user(&req->reply, user->id, view.data);
}

/* A plain refresh leaves the token's cookie alone. The SDK makes one on every page load, and its
 * late reply would otherwise undo a login that the same page has just finished. */
static bool cookie_is_current(const struct request *req, const struct session *session)
{
    return req->credential.from_cookie && req->session && equal(req->session->id, session->id) &&
           req->session->expires_at == session->expires_at;
}

static fallible hand_over(struct request *req, struct session *session, const struct user *user)
{
    int64_t seconds = (session->expires_at - clock_now()) / SECONDS;
    struct session_view view;

    TRY(session_view(req->ctx, session, user, &view));
    put_own_user(&req->reply, session->user_id, view.user);
    put_session_in_view(&req->reply, "session", &view);
    if (config->sdk_http_only_cookies) {
        if (!cookie_is_current(req, session))
            set_cookie(req, TOKEN_COOKIE, view.token, seconds);
        set_jwt_cookie(req, view.jwt, seconds);
        view.token = view.jwt = "";
    }
    put_tokens(&req->reply, view.token, view.jwt);
    return NULL;
}

const struct error *sdk_reply_session(struct request *req, struct session *session)
{
    return hand_over(req, session, NULL);
}

const struct error *sdk_reply_login(struct request *req, const struct login *login)
{
    if (login->session)
        return hand_over(req, login->session, login->user);
    sdk_reply_user(req, login->user);
    put_json(&req->reply, "session", NULL);
    put_tokens(&req->reply, "", "");
    return NULL;
}
