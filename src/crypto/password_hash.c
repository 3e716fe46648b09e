#include "postern/crypto/password_hash.h"

#include <sodium.h>
#include <stdlib.h>

#include "hash_memory.h"
#include "postern/base/config.h"
#include "postern/base/pool.h"
#include "postern/base/text.h"
#include "postern/crypto/foreign_hash.h"
#include "postern/crypto/vault.h"

#define DEFAULT_MAX_THREADS 4
#define QUEUE 256
/* The most that the settings allow. */
#define MAX_MEMORY_KIB 1048576
#define MAX_PASSES 64

static struct pool *hashers;

void password_hashing_start(void)
{
    size_t cores = usable_cores(), threads = (size_t)config->passwords_hash_threads;

    if (!threads)
        threads = cores < DEFAULT_MAX_THREADS ? cores : DEFAULT_MAX_THREADS;
    hashers = pool_new((struct pool_shape){"hash", threads, QUEUE, .low_priority = true});
}

void password_hashing_stop(void)
{
    pool_free(hashers);
    hashers = NULL;
}

struct work {
    struct bytes password;
    const char *hash;
    bool succeeded;
    const struct error *err;
};

static void make_hash(void *argument)
{
    struct work *work = argument;
    char *hash = arena_alloc(crypto_pwhash_STRBYTES);

    hash_memory_use_huge_pages();
    work->hash = hash;
    work->succeeded =
        crypto_pwhash_str_alg(hash, (const char *)work->password.data, work->password.size,
                              (unsigned long long)config->passwords_argon2_passes,
                              (size_t)config->passwords_argon2_memory_kib * KIB,
                              crypto_pwhash_ALG_ARGON2ID13) == 0;
}

static void check_hash(void *argument)
{
    struct work *work = argument;

    hash_memory_use_huge_pages();
    work->succeeded = crypto_pwhash_str_verify(work->hash, (const char *)work->password.data,
                                               work->password.size) == 0;
}

const struct error *password_hash(struct bytes password, const char **hash)
{
    struct work work = {.password = utf8_nfc(password)};

    TRY(pool_call(hashers, make_hash, &work));
    *hash = work.hash;
    return work.succeeded ? NULL : FAIL_BECAUSE(server_busy, "no memory for an Argon2id hash");
}

static int64_t cost(const char *hash, const char *name)
{
    const char *at = strstr(hash, name);

    return at ? strtoll(at + strlen(name), NULL, 10) : 0;
}

bool password_hash_is_native(const char *hash)
{
    return starts_with(hash, crypto_pwhash_argon2id_STRPREFIX) &&
           crypto_pwhash_str_needs_rehash(hash, MAX_PASSES, MAX_MEMORY_KIB * KIB) >= 0 &&
           cost(hash, "$m=") <= MAX_MEMORY_KIB && cost(hash, ",t=") <= MAX_PASSES;
}

/* A hash is never made weaker because a setting was lowered. */
static bool is_outdated(const char *hash)
{
    return cost(hash, "$m=") < config->passwords_argon2_memory_kib ||
           cost(hash, ",t=") < config->passwords_argon2_passes;
}

const struct error *password_verify(struct bytes password, const char *hash,
                                    struct password_verdict *verdict)
{
    struct work work = {.password = utf8_nfc(password), .hash = hash};

    TRY(pool_call(hashers, hash ? check_hash : make_hash, &work));
    *verdict = (struct password_verdict){.matches = hash && work.succeeded};
    if (verdict->matches && is_outdated(hash))
        TRY(password_hash(password, &verdict->better_hash));
    return NULL;
}

static void check_foreign_hash(void *argument)
{
    struct work *work = argument;
    struct bytes normal = utf8_nfc(work->password);

    work->err = foreign_hash_matches(work->hash, work->password, &work->succeeded);
    if (!work->err && !work->succeeded && !secret_equal(normal, work->password))
        work->err = foreign_hash_matches(work->hash, normal, &work->succeeded);
}

const struct error *password_verify_foreign(struct bytes password, const char *hash,
                                            struct password_verdict *verdict)
{
    struct work work = {.password = password, .hash = hash};
    const char *better_hash;

    TRY(pool_call(hashers, check_foreign_hash, &work));
    TRY(work.err);
    /* Also for a wrong password, or a quick refusal would show who has an MD5 hash. */
    TRY(password_hash(password, &better_hash));
    *verdict = (struct password_verdict){work.succeeded, work.succeeded ? better_hash : NULL};
    return NULL;
}
