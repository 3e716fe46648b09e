#include "postern/crypto/jwt.h"

#include <jwt.h>
#include <stdlib.h>

#include "postern/base/encoding.h"
#include "rsa_context.h"

const struct error *jwt_mint(enum jwt_algorithm algorithm, const char *key_id,
                             const char *private_pem, const char *claims, const char **token)
{
    struct bytes key = bytes_of(private_pem);
    jwt_t *jwt = NULL;
    char *encoded = NULL;
    OSSL_LIB_CTX *previous = algorithm == JWT_RS256 ? rsa_context_enter() : NULL;

    /* libjwt passes to free() what jansson has allocated. */
    json_use_heap(true);
    if (jwt_new(&jwt) == 0 && jwt_add_header(jwt, "kid", key_id) == 0 &&
        jwt_add_grants_json(jwt, claims) == 0 &&
        jwt_set_alg(jwt, algorithm == JWT_RS256 ? JWT_ALG_RS256 : JWT_ALG_ES256, key.data,
                    (int)key.size) == 0)
        encoded = jwt_encode_str(jwt);
    jwt_free(jwt);
    json_use_heap(false);
    rsa_context_leave(previous);

    if (!encoded)
        return FAULT("libjwt cannot sign with the key %s", key_id);
    *token = copy(encoded);
    free(encoded);
    return NULL;
}

static json_t *decode_object(const char *encoded)
{
    struct bytes text;
    json_t *value;

    if (!base64url_decode(encoded, &text) || json_read("A JWT", text, &value))
        return NULL;
    return json_is_object(value) ? value : NULL;
}

bool jwt_split(const char *token, struct jwt_parts *parts)
{
    const char *first = strchr(token, '.'), *second = first ? strchr(first + 1, '.') : NULL;

    if (!second || strlen(token) > JWT_MAX_LENGTH)
        return false;

    const json_t *header = decode_object(copy_n(token, (size_t)(first - token)));
    *parts = (struct jwt_parts){
        .algorithm = json_text(header, "alg"),
        .key_id = json_text(header, "kid"),
        .signed_text = {(const unsigned char *)token, (size_t)(second - token)},
        .encoded_claims = copy_n(first + 1, (size_t)(second - first - 1)),
    };
    return parts->algorithm && !json_object_get(header, "crit") &&
           base64url_decode(second + 1, &parts->signature);
}

json_t *jwt_claims(const struct jwt_parts *parts)
{
    return decode_object(parts->encoded_claims);
}
