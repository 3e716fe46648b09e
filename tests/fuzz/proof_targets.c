/* What callers offer as proof: JWTs, WebAuthn responses and wallet signatures. */
#include "fuzz.h"
#include "postern/auth/session_tokens.h"
#include "postern/auth/siwe.h"
#include "postern/auth/wallet_address.h"
#include "postern/auth/webauthn.h"
#include "postern/auth/webauthn_credentials.h"
#include "postern/auth/webauthn_response.h"
#include "postern/base/cbor.h"
#include "postern/base/encoding.h"
#include "postern/base/id.h"
#include "postern/base/text.h"
#include "postern/crypto/cose.h"
#include "postern/crypto/jwk.h"

/* Of a SIWE message with none of the optional fields. */
#define SIWE_LINE_BREAKS 9

/* Parts: a header, claims and a signature, which are encoded here, and a key set. The header is
 * also tried as a whole token. Fresh random claims make sure that no signature is right. */
void fuzz_jwt(struct bytes input)
{
    struct bytes header = next_part(&input), claims = next_part(&input);
    const char *signature = next_text(&input), *session_id;
    const json_t *key_set = next_object(&input);
    const char *tokens[] = {
        (const char *)header.data,
        format("%s.%s.%s", base64url_encode(header), base64url_encode(claims), signature),
    };

    for (size_t i = 0; i < COUNT(tokens); i++) {
        struct jwt_parts parts;

        REQUIRE(refused(session_jwt_read(project_context(), tokens[i], &session_id)));
        if (!refused(session_token_read(tokens[i], &session_id, &(struct bytes){0})))
            REQUIRE(starts_with(session_id, "session-"));
        if (!jwt_split(tokens[i], &parts))
            continue;
        REQUIRE(count_of(tokens[i], '.') == 2);
        REQUIRE(!jwt_claims(&parts) || json_is_object(jwt_claims(&parts)));
        parts.signed_text = random_bytes(32);
        REQUIRE(!jwk_find_signer(key_set, &parts));
    }
}

static bool lies_within(struct bytes part, struct bytes whole)
{
    return !part.size ||
           (part.data >= whole.data && part.data + part.size <= whole.data + whole.size);
}

static void check_key(struct bytes key, struct bytes signature)
{
    if (cose_key_is_valid(key))
        REQUIRE(!cose_key_accepts(key, random_bytes(32), signature));
}

static void check_authenticator_data(const struct authenticator_data *data, struct bytes input)
{
    REQUIRE(data->rp_id_hash.size == 32 && lies_within(data->rp_id_hash, input));
    REQUIRE(lies_within(data->credential_id, input) && lies_within(data->public_key, input));
    check_key(data->public_key, data->credential_id);
}

/* The input is tried as each layer, from CBOR to the browser's JSON. It is not copied for the
 * binary ones, so that a read of even one byte too many is seen. */
void fuzz_webauthn(struct bytes input)
{
    struct webauthn_response response;
    struct authenticator_data data;
    struct bytes rest = input;
    struct cbor item;

    if (cbor_take(&rest, &item))
        REQUIRE(rest.size < input.size && lies_within(item.content, input));
    if (!refused(attestation_object_read(input, &data)))
        check_authenticator_data(&data, input);
    if (!refused(authenticator_data_read(input, &data)))
        check_authenticator_data(&data, input);

    const char *text = next_text(&input), *domain;
    if (!refused(webauthn_attestation_read(text, &response)))
        check_key(response.authenticator.public_key, response.credential_id);
    if (!refused(webauthn_assertion_read(text, &response)))
        REQUIRE(response.credential_id.size && response.type && response.origin);
    if (!refused(webauthn_domain_normalise(text, &domain)))
        REQUIRE(webauthn_origin_may_use(format("https://%s", domain), domain));
    if (webauthn_origin_may_use(text, "example.com"))
        REQUIRE(starts_with(text, "https://") && count_of(text, '/') == 2 && !strchr(text, '@'));
}

static const char *text_or_null(struct bytes *input)
{
    const char *text = next_text(input);

    return *text ? text : NULL;
}

/* Parts: a wallet's type, address and signature, and then SIWE's parameters. */
void fuzz_wallet(struct bytes input)
{
    const char *type = next_text(&input), *address = next_text(&input), *message;
    struct siwe_params siwe = {0};
    struct wallet wallet, again;
    struct bytes signature;

    if (refused(wallet_read(type, address, &wallet)))
        return;
    REQUIRE_OK(wallet_read(type, wallet.identifier, &again));
    REQUIRE(equal(again.identifier, wallet.identifier));
    if (!refused(wallet_signature_read(&wallet, next_text(&input), &signature)))
        REQUIRE(!wallet_signed(&wallet, random_token(), signature));

    siwe.domain = next_text(&input);
    siwe.uri = next_text(&input);
    siwe.chain_id = next_text(&input);
    siwe.statement = text_or_null(&input);
    siwe.request_id = text_or_null(&input);
    while (input.size)
        strings_add(&siwe.resources, next_text(&input));
    if (refused(siwe_message(&siwe, wallet.raw, "nonce", 0, &message)))
        return;

    size_t optional = (size_t) !!siwe.statement + !!siwe.request_id + !!siwe.resources.count;
    REQUIRE(is_ascii(message) && !strchr(message, '\r'));
    REQUIRE(count_of(message, '\n') == SIWE_LINE_BREAKS + optional + siwe.resources.count);
}
