/* Who may call the browser routes. */
#include <stddef.h>

#include "postern/auth/project.h"
#include "postern/auth/step_up.h"
#include "postern/base/config.h"
#include "postern/http/cors.h"
#include "postern/http/rate_limit.h"
#include "sdk.h"

#define CHATTY_FACTOR 10

/* The setting that switches off the routes whose paths start so. The first row that fits counts. */
static const struct product {
    const char *path, *setting;
    size_t flag;
    bool reading_is_free;
} products[] = {
#define SWITCH(key) "sdk." #key, .flag = offsetof(struct config, sdk_##key)
    {"/sdk/v1/passwords", SWITCH(passwords)},
    {"/sdk/v1/magic_links", SWITCH(magic_links)},
    {"/sdk/v1/otps/email", SWITCH(email_otps)},
    {"/sdk/v1/otps/sms", SWITCH(sms_otps)},
    {"/sdk/v1/otps/whatsapp", SWITCH(whatsapp_otps)},
    {"/sdk/v1/totps", SWITCH(totps)},
    {"/sdk/v1/webauthn", SWITCH(webauthn)},
    {"/sdk/v1/crypto_wallets", SWITCH(crypto_wallets)},
    {"/sdk/v1/oauth", SWITCH(oauth)},
    {"/sdk/v1/users/search", SWITCH(user_search)},
    {"/sdk/v1/users", SWITCH(user_updates), .reading_is_free = true},
#undef SWITCH
};

const struct error *sdk_switched_off(const char *setting)
{
    return FAILF(endpoint_not_authorized_for_sdk,
                 "This is switched off for browsers. The setting %s switches it on.", setting);
}

static fallible check_product(const struct route *route)
{
    for (const struct product *product = products; product < products + COUNT(products);
         product++) {
        if (!starts_with(route->path, product->path))
            continue;
        if (*(const bool *)((const char *)config + product->flag) ||
            (product->reading_is_free && equal(route->method, "GET")))
            return NULL;
        return sdk_switched_off(product->setting);
    }
    return NULL;
}

/* These come with every page load or keystroke, and must not use up the allowance for logging in.
 */
static bool is_chatty(const struct route *route)
{
    return route->handle == sdk_bootstrap || route->handle == sdk_events ||
           route->handle == passwords_strength_check;
}

static bool sends_a_message(const struct route *route)
{
    return route->handle == sdk_otps_send || route->handle == sdk_otps_login_or_create ||
           route->handle == sdk_magic_links_send ||
           route->handle == sdk_magic_links_login_or_create ||
           route->handle == sdk_email_reset_start;
}

static fallible limit_rate(struct request *req)
{
    const char *client = req->http->client_address;

    if (req->rate_counted)
        return NULL;
    req->rate_counted = true;
    if (is_chatty(req->route))
        return rate_limit("chatter", client, config->sdk_requests_per_minute * CHATTY_FACTOR);
    if (sends_a_message(req->route))
        return rate_limit("sends", client, config->sdk_sends_per_minute);
    if (req->route->handle == sdk_users_search)
        return rate_limit("searches", client, config->sdk_searches_per_minute);
    return rate_limit("requests", client, config->sdk_requests_per_minute);
}

/* A browser attaches cookies to whatever request any site makes it send, so a cookie counts only
 * from an allowed origin. A same-origin GET has no Origin header; the SDK's own then stands in,
 * which another origin cannot send without one. */
static fallible take_cookie(struct request *req)
{
    const char *token = sdk_cookie_token(req);
    const char *origin = header_value(req->http->headers, "Origin");

    if (!token)
        return NULL;
    if (!origin && equal(req->route->method, "GET"))
        origin = header_value(req->http->headers, "X-SDK-Parent-Host");
    if (!origin_is_allowed(origin))
        return FAILF(bad_domain_for_stytch_sdk,
                     "A request with the session cookie needs an Origin header that is in "
                     "sdk.allowed_origins.");
    req->credential = (struct session_credential){token, .from_cookie = true};
    return NULL;
}

static fallible identify(struct request *req)
{
    const char *public_token, *second;

    if (!basic_credentials(req, &public_token, &second))
        return FAILF(invalid_authorization_header,
                     "Send HTTP Basic authentication: the public token, and then the session token "
                     "or the public token again.");
    if (!equal(public_token, project()->public_token))
        return FAIL(invalid_public_token_id);
    TRY(check_product(req->route));
    sdk_captcha_choose_lane(req);
    if (!*second || equal(second, public_token))
        return take_cookie(req);
    req->credential.token = second;
    return NULL;
}

const struct error *access_any_browser(struct request *req)
{
    return limit_rate(req);
}

const struct error *access_public_token(struct request *req)
{
    TRY(limit_rate(req));
    return identify(req);
}

/* Anyone can sign up, so a session buys no more hashes, messages or stored challenges. */
static bool is_costly(const struct route *route)
{
    return equal(route->method, "POST") && route->lane != LANE_LOOP &&
           route->handle != sdk_sessions_revoke;
}

const struct error *access_session(struct request *req)
{
    struct session *session;

    TRY(identify(req));
    if (!req->credential.token)
        return FAIL(user_unauthenticated);

    const struct error *err =
        session_find(req->ctx, (struct session_ref){.token = req->credential.token}, &session);
    /* The SDK forgets a cookie for this error, but would offer a malformed one for ever. */
    if (error_is(err, E_invalid_session_token))
        return FAIL(session_not_found);
    TRY(err);
    req->ctx->admitted_by = req->session = session;
    return is_costly(req->route) ? limit_rate(req) : NULL;
}

const struct error *sdk_step_up(struct request *req)
{
    struct user *user;

    TRY(user_find(req->ctx, req->session->user_id, &user));
    TRY(step_up_check(user, req->session));
    req->ctx->stepped_up = true;
    return NULL;
}

const struct error *access_step_up(struct request *req)
{
    TRY(access_session(req));
    return sdk_step_up(req);
}
