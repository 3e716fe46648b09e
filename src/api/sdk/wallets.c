#include "../wallets.h"

#include "page.h"
#include "postern/base/config.h"
#include "sdk.h"

/* The domain is the page's own, whatever the request says: it is what the wallet holds against the
 * address bar, and so what keeps another site from relaying our challenge. */
static fallible read_siwe(struct request *req, struct wallet_start *start)
{
    struct siwe_params *siwe;
    const char *origin;

    TRY(fields_siwe(req->body, &siwe));
    start->siwe = siwe;
    if (!siwe && config->wallets_siwe_in_browser && wallet_is_ethereum(&start->wallet))
        return FAILF(bad_request, "siwe_params is required, since wallets.siwe_in_browser is on.");
    if (!siwe)
        return NULL;

    TRY(sdk_page_origin(req, &origin));
    const char *slash = strrchr(origin, '/');
    siwe->domain = slash ? slash + 1 : origin;
    if (!siwe->uri)
        siwe->uri = origin;
    return NULL;
}

/* POST /sdk/v1/crypto_wallets/authenticate/start/primary and /secondary */
const struct error *sdk_wallets_authenticate_start(struct request *req)
{
    struct wallet_start start = {.user = req->session ? req->session->user_id : NULL};
    struct wallet_offer offer;

    start.held.token = req->session ? req->credential.token : NULL;
    TRY(sdk_captcha(req));
    TRY(fields_wallet(req->body, &start.wallet));
    TRY(read_siwe(req, &start));
    TRY(wallet_authenticate_start(req->ctx, &start, &offer));
    put_string(&req->reply, "challenge", offer.challenge);
    return NULL;
}

/* POST /sdk/v1/crypto_wallets/authenticate */
const struct error *sdk_wallets_authenticate(struct request *req)
{
    struct session_options session;
    struct login login;

    TRY(sdk_captcha(req));
    TRY(sdk_session_options(req, &session));
    TRY(serve_wallet_signature(req, &session, &login));
    return sdk_reply_login(req, &login);
}
