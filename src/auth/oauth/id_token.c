#include "id_token.h"

#include "postern/base/id.h"
#include "postern/crypto/jwk.h"
#include "postern/crypto/vault.h"

/* The year 9999, so that an instant cannot overflow. */
#define MAX_SECONDS 253402300799.0

const struct error *id_token_refuse(const struct provider *provider, const char *problem)
{
    struct error *err =
        FAILF(oauth_invalid_id_token, "The ID token from %s %s.", provider->label, problem);

    err->cause = err->message;
    return err;
}

static fallible find_signer(const struct id_token_source *source, const struct jwt_parts *parts,
                            const json_t **signer)
{
    json_t *keys;
    bool fetched, for_anyone = source->retry_keys != KEYS_NEW;

    TRY(provider_keys(source->provider, source->endpoints, KEYS_CACHED, for_anyone, &keys,
                      &fetched));
    *signer = jwk_find_signer(keys, parts);
    if (*signer || fetched)
        return NULL;
    /* The provider may have a new key. */
    TRY(provider_keys(source->provider, source->endpoints, source->retry_keys, for_anyone, &keys,
                      &fetched));
    *signer = jwk_find_signer(keys, parts);
    return NULL;
}

/* NULL if the pattern needs a tenant and the token names none. */
static const char *issuer_for(const struct provider *provider, const char *pattern,
                              const json_t *claims)
{
    const char *place = provider->kind->tenants ? strstr(pattern, TENANT_PLACEHOLDER) : NULL;
    const char *tenant = json_text(claims, "tid");
    unsigned char uuid[UUID_BYTES];

    if (!place)
        return pattern;
    if (!tenant || !uuid_parse(tenant, uuid))
        return NULL;
    return format("%.*s%s%s", (int)(place - pattern), pattern, tenant,
                  place + strlen(TENANT_PLACEHOLDER));
}

static bool is_from_issuer(const struct id_token_source *source, const json_t *signer,
                           const json_t *claims)
{
    const struct provider *provider = source->provider;
    const char *issuer = json_text(claims, "iss"), *key_issuer = json_text(signer, "issuer");

    /* Microsoft's key set mixes keys for all tenants with keys for one. */
    if (provider->kind->tenants && key_issuer &&
        !equal(issuer, issuer_for(provider, key_issuer, claims)))
        return false;
    return equal(issuer, issuer_for(provider, source->endpoints->issuer, claims)) ||
           (!provider->settings->oauth_issuer && equal(issuer, provider->kind->other_issuer));
}

/* Another audience beside us is tolerated only if the token says that it was issued to us. */
static bool is_for_client(const json_t *claims, const char *client_id)
{
    const json_t *audience = json_object_get(claims, "aud");
    bool listed = equal(json_as_text(audience), client_id);

    for (size_t i = 0; i < json_array_size(audience); i++)
        listed |= equal(json_as_text(json_array_get(audience, i)), client_id);
    if (json_array_size(audience) > 1 || json_object_get(claims, "azp"))
        return listed && equal(json_text(claims, "azp"), client_id);
    return listed;
}

/* 0 unless the claim is a time. */
static int64_t instant_of(const json_t *claims, const char *name)
{
    double seconds = json_number_value(json_object_get(claims, name));

    return seconds > 0 && seconds <= MAX_SECONDS ? (int64_t)seconds * SECONDS : 0;
}

static const char *problem_with_times(const json_t *claims)
{
    int64_t now = clock_now();

    if (!instant_of(claims, "exp") || !instant_of(claims, "iat"))
        return "lacks exp or iat";
    if (instant_of(claims, "exp") + CLOCK_TOLERANCE <= now)
        return "has expired";
    if (instant_of(claims, "iat") > now + CLOCK_TOLERANCE ||
        json_number_value(json_object_get(claims, "nbf")) * SECONDS >
            (double)(now + CLOCK_TOLERANCE))
        return "is not valid yet, by this server's clock";
    return NULL;
}

static const char *problem_with_claims(const struct id_token_source *source, const json_t *signer,
                                       const json_t *claims)
{
    const char *nonce = or_empty(json_text(claims, "nonce"));

    if (!is_from_issuer(source, signer, claims))
        return "names another issuer";
    if (!is_for_client(claims, source->provider->settings->oauth_client_id))
        return "was issued to another client";
    if (source->nonce && !secret_equal(bytes_of(nonce), bytes_of(source->nonce)))
        return "does not have this login's nonce";
    if (!*or_empty(json_text(claims, "sub")))
        return "names no subject";
    return problem_with_times(claims);
}

const struct error *id_token_verify(const struct id_token_source *source, const char *text,
                                    struct id_token *token)
{
    const struct provider *provider = source->provider;
    struct jwt_parts parts;
    const json_t *signer;

    if (!text)
        return id_token_refuse(provider, "is missing. The scopes must include openid");
    if (!jwt_split(text, &parts) || !(token->claims = jwt_claims(&parts)))
        return id_token_refuse(provider, "is not a signed JWT");
    if (!jwk_algorithm_is_known(parts.algorithm))
        return id_token_refuse(provider, "is not signed with an RSA, ECDSA or Ed25519 algorithm");
    TRY(find_signer(source, &parts, &signer));
    if (!signer)
        return id_token_refuse(provider, "is not signed by any of its published keys");

    const char *problem = problem_with_claims(source, signer, token->claims);
    if (problem)
        return id_token_refuse(provider, problem);
    token->signed_text = copy_n(parts.signed_text.data, parts.signed_text.size);
    token->expires_at = instant_of(token->claims, "exp");
    return NULL;
}
