/* Redeeming a login token: whose user the provider's account is, and signing them in. */
#include "postern/auth/factors.h"
#include "postern/auth/pkce.h"
#include "postern/auth/step_up.h"
#include "postern/auth/users.h"
#include "postern/base/config.h"
#include "postern/base/json_writer.h"
#include "tokens.h"

/* The user who has the account, or else the one who has its address, or else a new one. */
static fallible lock_owner(struct ctx *ctx, const struct pending_login *pending, struct user **user)
{
    const struct error *err =
        user_lock_by_factor(ctx, FACTOR_OAUTH, registration_identifier(pending), user, NULL);
    struct factor *email;
    bool created;

    if (!error_is(err, E_oauth_user_registration_not_found))
        return err;
    if (pending->account.email)
        return user_lock_or_create(ctx, FACTOR_EMAIL, pending->account.email, user, &email,
                                   &created);
    *user = user_blank();
    return user_insert(ctx, *user);
}

static fallible check_attaching_session(struct ctx *ctx, const struct challenge *attach,
                                        const struct user *user, struct session_ref held)
{
    struct session *session;

    TRY(challenge_check_session(ctx, attach, E_invalid_oauth_attach_token,
                                "The session that asked for oauth_attach_token has ended."));

    /* Anyone with an account can get a token in a browser, and could send a victim through the flow
     * with it. The victim's provider account would then open the attacker's user for good. */
    TRY(login_held_session(ctx, user, held, &session));
    if (!json_is_true(json_object_get(attach->data, "from_browser")))
        return NULL;
    if (!session || !equal(session->id, json_text(attach->data, "session_id")))
        return FAILF(invalid_oauth_attach_token, "A browser asked for oauth_attach_token, so "
                                                 "authenticate needs the session that asked.");
    return step_up_check(user, session);
}

static fallible lock_attaching_user(struct ctx *ctx, const struct pending_login *pending,
                                    const char *user_id, struct session_ref held,
                                    struct user **user)
{
    struct challenge *attach;

    TRY(user_lock(ctx, user_id, user));
    TRY(attach_token_find(ctx, pending->provider, pending->attach_token, &attach));
    TRY(check_attaching_session(ctx, attach, *user, held));
    return challenge_spend(ctx, attach, E_invalid_oauth_attach_token);
}

static const char *registration_details(const struct pending_login *pending)
{
    struct buf out = {0};

    put_object(&out, NULL);
    put_string(&out, "provider_type", pending->provider->label);
    put_string(&out, "provider_subject", pending->account.subject);
    put_string(&out, "profile_picture_url", pending->account.picture);
    put_string(&out, "locale", pending->account.locale);
    end_object(&out);
    return out.data;
}

/* Some SDKs refuse a delivery_method that Stytch does not have, so a provider that is not built in
 * takes the one for OpenID Connect. */
static struct proof proof_of_account(const struct pending_login *pending,
                                     const struct factor *registration, struct factor *email)
{
    const struct provider *provider = pending->provider;
    const char *field = provider->kind->factor_field;
    struct buf detail = {0};

    put_object(&detail, NULL);
    put_string(&detail, "id", registration->id);
    if (field) {
        put_string(&detail, "provider_subject", pending->account.subject);
        put_string(&detail, "email_id", email ? email->id : "");
    } else {
        put_string(&detail, "provider_id", provider->name);
        put_string(&detail, "external_id", pending->account.subject);
    }
    end_object(&detail);
    return (struct proof){
        .type = "oauth",
        .delivery_method = field ? format("oauth_%s", provider->name) : "sso_oidc",
        .detail_name = field ? field : "oidc_sso_factor",
        .detail = detail.data,
        .address = email,
    };
}

static fallible add_registration(struct ctx *ctx, const struct pending_login *pending,
                                 struct user *user, struct factor *registration)
{
    const struct error *err = factor_add(ctx, user, registration);

    /* A parallel login registered the account first. A second run will find its user. */
    if (error_is(err, E_duplicate_oauth_registration) && !pending->attach_token)
        return error_run_again();
    if (!*user->name.first && !*user->name.middle && !*user->name.last) {
        user->name.first = pending->account.first_name;
        user->name.last = pending->account.last_name;
    }
    return err;
}

static fallible sign_in(struct ctx *ctx, const struct pending_login *pending, struct user *user,
                        const struct session_options *options, struct oauth_login *result)
{
    const char *identifier = registration_identifier(pending), *address = pending->account.email;
    const char *details = registration_details(pending);
    struct factor *known = user_factor(user, FACTOR_OAUTH, identifier);
    struct factor *registration = known ? known : factor_new(FACTOR_OAUTH, identifier);
    struct proof proof = proof_of_account(
        pending, registration, address ? user_factor(user, FACTOR_EMAIL, address) : NULL);

    /* A new registration comes second: if the account changes hands, that makes room for it. */
    proof.factor = known;
    TRY(login_finish(ctx, user, &proof, options, &result->login));
    result->registration = registration;
    result->provider_values = pending->account.provider_values;
    if (equal(registration->details, details))
        return NULL;
    registration->details = details;
    registration->verified = true;
    return known ? factor_save(ctx, user, known)
                 : add_registration(ctx, pending, user, registration);
}

/* Stytch ignores another user's session here, where it refuses one elsewhere. */
static fallible drop_foreign_session(struct ctx *ctx, const struct user *user,
                                     struct session_ref *held)
{
    struct session *session;
    const struct error *err = login_held_session(ctx, user, *held, &session);

    if (!error_is(err, E_user_id_mismatch))
        return err;
    *held = (struct session_ref){0};
    return NULL;
}

/* Without a challenge, a token can be planted in another person's browser. */
static fallible check_pkce(const struct ctx *ctx, const struct pending_login *pending,
                           const char *verifier)
{
    if (ctx->actor != ACTOR_BROWSER)
        return pkce_verify(pending->code_challenge, verifier);
    /* One Tap has no PKCE, and the SDK sends the verifier of any flow that was abandoned. */
    if (pending->one_tap)
        return NULL;
    if (config->sdk_oauth_pkce && !pending->code_challenge)
        return FAILF(bad_request,
                     "This login began without a code_challenge, which sdk.oauth_pkce requires.");
    return pkce_verify(pending->code_challenge, verifier);
}

const struct error *oauth_authenticate(struct ctx *ctx, const struct oauth_attempt *attempt,
                                       struct oauth_login *result)
{
    struct session_options options = attempt->session;
    struct challenge *token, *attach = NULL;
    struct pending_login pending;
    struct user *user;

    TRY(login_token_find(ctx, attempt->token, &token, &pending));
    TRY(check_pkce(ctx, &pending, attempt->code_verifier));
    if (pending.attach_token)
        TRY(attach_token_find(ctx, pending.provider, pending.attach_token, &attach));

    BEGIN(ctx);
    if (attach)
        TRY(lock_attaching_user(ctx, &pending, attach->user_id, options.held, &user));
    else
        TRY(lock_owner(ctx, &pending, &user));
    TRY(drop_foreign_session(ctx, user, &options.held));
    TRY(challenge_spend(ctx, token, E_oauth_token_not_found));
    TRY(sign_in(ctx, &pending, user, &options, result));
    return commit(ctx);
}
