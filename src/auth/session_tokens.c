#include "postern/auth/session_tokens.h"

#include "postern/auth/claims.h"
#include "postern/auth/project.h"
#include "postern/base/cache.h"
#include "postern/base/clock.h"
#include "postern/base/encoding.h"
#include "postern/base/id.h"
#include "postern/crypto/jwt.h"
#include "postern/crypto/vault.h"

#define TOKEN_BYTES 33
#define TOKEN_LENGTH 44

/* JWTs whose signatures were found good, with the session each names. It spares the arithmetic
 * only: it is keyed by the whole JWT and by the generation of the keys. */
static struct cache *verified;

void session_tokens_start(void)
{
    verified = cache_new(4096, 8 * MIB);
}

void session_tokens_stop(void)
{
    cache_free(verified);
    verified = NULL;
}

static void make_proof(const struct session *session, unsigned char proof[VAULT_MAC_BYTES])
{
    struct buf message = {0};

    buf_add(&message, session->id);
    buf_add(&message, session->salt);
    vault_mac("session token", buf_bytes(&message), proof);
}

const char *session_token(const struct session *session)
{
    unsigned char token[UUID_BYTES + VAULT_MAC_BYTES] = {0};

    id_parse("session", session->id, token);
    make_proof(session, token + UUID_BYTES);
    return base64url_encode((struct bytes){token, TOKEN_BYTES});
}

const struct error *session_token_read(const char *token, const char **session_id,
                                       struct bytes *proof)
{
    struct bytes raw;

    if (strlen(token) != TOKEN_LENGTH || !base64url_decode(token, &raw))
        return FAIL(invalid_session_token);
    *session_id = id_from_uuid("session", raw.data);
    *proof = (struct bytes){raw.data + UUID_BYTES, raw.size - UUID_BYTES};
    return NULL;
}

bool session_accepts_proof(const struct session *session, struct bytes proof)
{
    unsigned char *right = arena_alloc(VAULT_MAC_BYTES);

    make_proof(session, right);
    return secret_equal(proof, (struct bytes){right, TOKEN_BYTES - UUID_BYTES});
}

const struct error *session_jwt_mint(const struct user *user, const struct session *session,
                                     const char **jwt)
{
    const struct project_key *key;

    TRY(project_signing_key(project(), &key));
    return jwt_mint(JWT_RS256, key->id, key->private_pem, claims_for_jwt(user, session), jwt);
}

static fallible verify(struct ctx *ctx, const char *jwt, const char **session_id)
{
    struct jwt_parts parts;

    if (!jwt_split(jwt, &parts) || !equal(parts.algorithm, "RS256"))
        return FAIL(unable_to_parse_session_jwt);
    /* Another server may be signing with a key that this one has not read yet. */
    if (!project_key_by_id(project(), parts.key_id))
        TRY(project_refresh(&ctx->db));

    const struct project *current = project();
    const struct project_key *key = project_key_by_id(current, parts.key_id);
    if (!key || !verifying_key_accepts(key->public, parts.signed_text, parts.signature))
        return FAIL(unable_to_parse_session_jwt);

    /* Claims that we signed are not held to the limits on a stranger's JSON. */
    struct bytes claims;
    if (!base64url_decode(parts.encoded_claims, &claims))
        return FAIL(unable_to_parse_session_jwt);
    *session_id = json_text(
        json_object_get(json_read_stored((const char *)claims.data), SESSION_CLAIM), "id");
    if (!*session_id)
        return FAIL(unable_to_parse_session_jwt);

    int64_t until = clock_now() + JWT_LIFETIME;
    cache_put(verified, bytes_of(jwt), current->generation, bytes_of(*session_id),
              key->expires_at && key->expires_at < until ? key->expires_at : until);
    return NULL;
}

const struct error *session_jwt_read(struct ctx *ctx, const char *jwt, const char **session_id)
{
    struct bytes remembered;

    if (!cache_get(verified, bytes_of(jwt), project()->generation, &remembered))
        return verify(ctx, jwt, session_id);
    *session_id = (const char *)remembered.data;
    return NULL;
}
