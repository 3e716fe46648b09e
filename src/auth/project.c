#include "postern/auth/project.h"

#include <stdatomic.h>

#include "postern/base/clock.h"
#include "postern/base/config.h"
#include "postern/base/encoding.h"
#include "postern/crypto/vault.h"
#include "postern/store/project.h"

/* Requests may still be reading a replaced snapshot, and replacements are rare, so all are kept. */
struct snapshot {
    struct project project;
    struct arena *arena;
    struct snapshot *older;
};

static struct snapshot *_Atomic latest;

const struct project *project(void)
{
    return &atomic_load(&latest)->project;
}

const char *signing_key_purpose(const char *key_id)
{
    return format("signing key:%s", key_id);
}

static void snapshot_free(struct snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->project.key_count; i++)
        verifying_key_free(snapshot->project.keys[i].public);
    arena_free(snapshot->arena);
}

static fallible read_project(struct db *db, struct project *into)
{
    struct project_row *row;
    struct signing_key_row *keys;
    size_t count;

    TRY(store_project_get(db, &row));
    if (!row)
        return FAULT("the database holds no project");
    TRY(store_signing_keys(db, &keys, &count));
    *into = (struct project){.generation = row->generation,
                             .id = row->id,
                             .public_token = row->public_token,
                             .keys = NEW_ARRAY(struct project_key, count),
                             .key_count = count};
    TRY(vault_unseal_text(PROJECT_SECRET_PURPOSE, row->secret, &into->secret));
    into->basic_credentials = base64_encode(bytes_of(format("%s:%s", into->id, into->secret)));
    if (row->previous_secret)
        TRY(vault_unseal_text(PROJECT_SECRET_PURPOSE, row->previous_secret,
                              &into->previous_secret));
    into->previous_secret_expires_at = row->previous_secret_expires_at;

    for (size_t i = 0; i < count; i++) {
        struct project_key *key = &into->keys[i];

        key->id = keys[i].id;
        key->signs_from = keys[i].signs_from;
        key->expires_at = keys[i].expires_at;
        TRY(vault_unseal_text(signing_key_purpose(key->id), keys[i].private_key,
                              &key->private_pem));
        TRY(verifying_key_new(keys[i].certificate, &key->public));
        key->jwk = verifying_key_jwk(key->public, key->id);
    }
    return NULL;
}

/* Generations have no order. What is read now is known to be newer only than `seen`, which was in
 * use before the read began, so it replaces no other. */
static fallible replace_snapshot(struct db *db, struct snapshot *seen, bool *replaced)
{
    struct arena *own = arena_new(), *callers = arena_use(own);
    struct snapshot *snapshot = NEW(struct snapshot);
    const struct error *err = read_project(db, &snapshot->project);

    snapshot->arena = own;
    arena_use(callers);
    if (err) {
        struct error *kept = error_with_cause(err->type, "%s", error_text(err));

        kept->run_again = err->run_again;
        kept->for_disk = err->for_disk;
        snapshot_free(snapshot);
        return kept;
    }
    snapshot->older = seen;
    *replaced = atomic_compare_exchange_strong(&latest, &seen, snapshot);
    if (!*replaced)
        snapshot_free(snapshot);
    return NULL;
}

const struct error *project_refresh(struct db *db)
{
    for (bool replaced = false; !replaced;) {
        struct snapshot *seen = atomic_load(&latest);
        struct project_row *row;

        TRY(store_project_get(db, &row));
        if (row && seen && row->generation == seen->project.generation)
            return NULL;
        TRY(replace_snapshot(db, seen, &replaced));
    }
    return NULL;
}

void project_close(void)
{
    for (struct snapshot *snapshot = atomic_exchange(&latest, NULL), *older; snapshot;
         snapshot = older) {
        older = snapshot->older;
        snapshot_free(snapshot);
    }
}

static bool has_expired(const struct project_key *key)
{
    return key->expires_at && key->expires_at <= clock_now();
}

const struct project_key *project_key_by_id(const struct project *from, const char *id)
{
    for (size_t i = 0; i < from->key_count; i++)
        if (equal(from->keys[i].id, id) && !has_expired(&from->keys[i]))
            return &from->keys[i];
    return NULL;
}

const struct error *project_signing_key(const struct project *from, const struct project_key **key)
{
    for (size_t i = 0; i < from->key_count; i++) {
        *key = &from->keys[i];
        if ((*key)->signs_from <= clock_now() && !has_expired(*key))
            return NULL;
    }
    return FAULT("the project has no key that may sign");
}

static bool is_secret(const char *offered, const char *secret)
{
    return secret && secret_equal(bytes_of(offered), bytes_of(secret));
}

bool project_accepts_secret(const char *secret)
{
    const struct project *current = project();

    return is_secret(secret, current->secret) ||
           is_secret(secret, config->project_previous_secret) ||
           (is_secret(secret, current->previous_secret) &&
            current->previous_secret_expires_at > clock_now());
}

bool project_accepts_basic(const char *encoded)
{
    return encoded && is_secret(encoded, project()->basic_credentials);
}
