/* The project's credentials and signing keys, as last read from the database. */
#pragma once

#include "postern/auth/context.h"
#include "postern/crypto/signing_key.h"

struct project_key {
    const char *id, *private_pem, *jwk;
    struct verifying_key *public;
    int64_t signs_from, expires_at;
};

/* It never changes, and stays valid until project_close. A newer one takes its place. */
struct project {
    int64_t generation;
    const char *id, *public_token, *secret;
    const char *basic_credentials; /* id:secret in base64 */
    const char *previous_secret;   /* NULL unless a rotation left one */
    int64_t previous_secret_expires_at;
    struct project_key *keys; /* latest signs_from first */
    size_t key_count;
};

const struct project *project(void);

/* Reads the project again if its generation has changed. It never goes back to an earlier one. */
fallible project_refresh(struct db *db);
void project_close(void);

/* NULL for a key that is unknown or has expired. */
const struct project_key *project_key_by_id(const struct project *from, const char *id);
fallible project_signing_key(const struct project *from, const struct project_key **key);

/* The current one, or one that it is replacing. */
bool project_accepts_secret(const char *secret);

/* Whether this is the id and the current secret, exactly as HTTP clients encode them. It spares
 * decoding them, which in constant time is slow. `encoded` may be NULL. */
bool project_accepts_basic(const char *encoded);

/* Sealed values of these two kinds are made under these purposes. */
#define PROJECT_SECRET_PURPOSE "project secret"
const char *signing_key_purpose(const char *key_id);
