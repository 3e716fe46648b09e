#include "postern/auth/factors.h"

#include "postern/auth/users.h"
#include "postern/base/clock.h"
#include "postern/base/id.h"

const struct factor_type factor_types[FACTOR_KINDS] = {
    [FACTOR_EMAIL] = {"email", "emails", "email_id", "email", E_email_not_found, E_duplicate_email,
                      .primary = true, .counts_own_failures = true},
    [FACTOR_PHONE] = {"phone-number", "phone_numbers", "phone_id", "phone_number",
                      E_phone_number_not_found, E_duplicate_phone_number, .primary = true,
                      .counts_own_failures = true},
    [FACTOR_PASSWORD] = {"password", NULL, "password_id", NULL, E_password_not_found,
                         E_password_already_exists, .counts_own_failures = true},
    [FACTOR_TOTP] = {"totp", "totps", "totp_id", NULL, E_totp_not_found, E_active_totp_exists,
                     .counts_own_failures = true},
    [FACTOR_WEBAUTHN] = {"webauthn-registration", "webauthn_registrations",
                         "webauthn_registration_id", NULL, E_webauthn_registration_not_found,
                         E_duplicate_webauthn_registration, .primary = false},
    [FACTOR_WALLET] = {"crypto-wallet", "crypto_wallets", "crypto_wallet_id", NULL,
                       E_crypto_wallet_not_found, E_duplicate_wallet_address, .primary = false},
    [FACTOR_OAUTH] = {"oauth-user", "providers", "oauth_user_registration_id", NULL,
                      E_oauth_user_registration_not_found, E_duplicate_oauth_registration,
                      .primary = true},
};

struct factor *factor_new(enum factor_kind kind, const char *identifier)
{
    struct factor *factor = NEW(struct factor);

    *factor = (struct factor){
        .id = id_new(factor_types[kind].id_prefix),
        .kind = kind,
        .identifier = identifier,
        .created_at = clock_now(),
        .details = "{}",
    };
    return factor;
}

const char *factor_secret_purpose(const struct factor *factor)
{
    return format("factor:%s", factor->id);
}

bool factor_is_live(const struct factor *factor)
{
    return !factor->expires_at || factor->expires_at > clock_now();
}

struct factor *user_factor(const struct user *user, enum factor_kind kind, const char *identifier)
{
    EACH_FACTOR(factor, user)
        if (factor->kind == kind && (!identifier || equal(factor->identifier, identifier)))
            return factor;
    return NULL;
}

struct factor *user_factor_by_id(const struct user *user, const char *id)
{
    EACH_FACTOR(factor, user)
        if (equal(factor->id, id))
            return factor;
    return NULL;
}

const struct error *factor_check_room(const struct user *user)
{
    size_t count = 0;

    EACH_FACTOR(factor, user)
        count++;
    return count < MAX_FACTORS ? NULL : FAIL(too_many_factors);
}

typedef const struct error *user_reader(struct ctx *ctx, const char *reference, struct user **user);

/* The owner may have gone since the factor was looked up, and then so has the factor. */
static fallible read_owner(struct ctx *ctx, user_reader *read, enum factor_kind kind,
                           const char *user_id, struct user **user)
{
    const struct error *err = user_id ? read(ctx, user_id, user) : FAIL(user_not_found);

    return error_is(err, E_user_not_found) ? FAIL_AS(factor_types[kind].not_found) : err;
}

static fallible read_by_factor(struct ctx *ctx, user_reader *read, enum factor_kind kind,
                               const char *identifier, struct user **user, struct factor **factor)
{
    const char *user_id;

    TRY(store_factor_owner(&ctx->db, kind, identifier, &user_id));
    TRY(read_owner(ctx, read, kind, user_id, user));

    struct factor *found = user_factor(*user, kind, identifier);
    if (factor)
        *factor = found;
    return found ? NULL : FAIL_AS(factor_types[kind].not_found);
}

const struct error *user_find_by_factor(struct ctx *ctx, enum factor_kind kind,
                                        const char *identifier, struct user **user,
                                        struct factor **factor)
{
    return read_by_factor(ctx, user_find, kind, identifier, user, factor);
}

const struct error *user_lock_by_factor(struct ctx *ctx, enum factor_kind kind,
                                        const char *identifier, struct user **user,
                                        struct factor **factor)
{
    return read_by_factor(ctx, user_lock, kind, identifier, user, factor);
}

const struct error *user_lock_by_factor_id(struct ctx *ctx, enum factor_kind kind, const char *id,
                                           struct user **user, struct factor **factor)
{
    const char *user_id;

    TRY(store_factor_owner_by_id(&ctx->db, id, &user_id));
    TRY(read_owner(ctx, user_lock, kind, user_id, user));
    *factor = user_factor_by_id(*user, id);
    return *factor && (*factor)->kind == kind ? NULL : FAIL_AS(factor_types[kind].not_found);
}

const struct error *user_lock_or_create(struct ctx *ctx, enum factor_kind kind,
                                        const char *identifier, struct user **user,
                                        struct factor **factor, bool *created)
{
    const struct error *err = user_lock_by_factor(ctx, kind, identifier, user, factor);

    *created = error_is(err, factor_types[kind].not_found);
    if (!*created)
        return err;

    *user = user_blank();
    *factor = factor_new(kind, identifier);
    TRY(user_insert(ctx, *user));
    err = factor_add(ctx, *user, *factor);
    /* Another server made the user first. A second run will find them. */
    return error_is(err, factor_types[kind].duplicate) ? error_run_again() : err;
}

static fallible note_change(struct ctx *ctx, const struct user *user)
{
    struct held_user *held = transaction_held(ctx, user->id);

    if (!held || held->user != user)
        return FAULT("the factors of %s were changed without locking the user", user->id);
    held->factors_changed = true;
    return NULL;
}

const struct error *factor_add(struct ctx *ctx, struct user *user, struct factor *factor)
{
    struct factor **end = &user->factors;
    bool inserted;

    TRY(note_change(ctx, user));
    TRY(factor_check_room(user));
    for (; *end; end = &(*end)->next)
        factor->position = (*end)->position + 1;
    TRY(store_factor_insert(&ctx->db, user->id, factor, &inserted));
    if (!inserted)
        return FAIL_AS(factor_types[factor->kind].duplicate);
    factor->next = NULL;
    *end = factor;
    return NULL;
}

const struct error *factor_save(struct ctx *ctx, struct user *user, const struct factor *factor)
{
    TRY(note_change(ctx, user));
    return store_factor_update(&ctx->db, factor);
}

const struct error *factor_remove(struct ctx *ctx, struct user *user, const struct factor *factor)
{
    TRY(note_change(ctx, user));
    for (struct factor **place = &user->factors; *place; place = &(*place)->next) {
        if (*place == factor) {
            *place = factor->next;
            break;
        }
    }
    return store_factor_delete(&ctx->db, factor->id);
}

/* A wallet identifies a user who has nothing else, but does not stand in for an address. */
static bool is_last_primary(const struct user *user, const struct factor *leaving)
{
    bool wallet = leaving->kind == FACTOR_WALLET;

    EACH_FACTOR(other, user)
        if (other != leaving &&
            (factor_types[other->kind].primary || (wallet && other->kind == FACTOR_WALLET)))
            return false;
    return wallet || factor_types[leaving->kind].primary;
}

const struct error *factor_delete(struct ctx *ctx, enum factor_kind kind, const char *id,
                                  const char *owner_id, struct user **user)
{
    struct factor *factor;

    BEGIN(ctx);
    TRY(user_lock_by_factor_id(ctx, kind, id, user, &factor));
    if (owner_id && !equal(owner_id, (*user)->id))
        return FAIL_AS(factor_types[kind].not_found);
    if (is_last_primary(*user, factor))
        return FAIL(cannot_delete_last_primary_factor);
    TRY(factor_remove(ctx, *user, factor));
    return commit(ctx);
}

const struct error *factor_exchange_primary(struct ctx *ctx, const char *reference,
                                            enum factor_kind kind, const char *identifier,
                                            struct user **user)
{
    struct factor *old = NULL, *fresh = factor_new(kind, identifier);
    size_t count = 0;

    BEGIN(ctx);
    TRY(user_lock(ctx, reference, user));
    EACH_FACTOR(factor, *user) {
        if (factor->kind != FACTOR_PASSWORD && factor_is_live(factor)) {
            old = factor;
            count++;
        }
    }
    if (count != 1 || (old->kind != FACTOR_EMAIL && old->kind != FACTOR_PHONE))
        return FAIL(invalid_exchange_primary_factor_user);
    if (old->kind == kind && equal(old->identifier, identifier))
        return commit(ctx);

    fresh->self_claimed = old->self_claimed;
    TRY(factor_remove(ctx, *user, old));
    TRY(factor_add(ctx, *user, fresh));
    return commit(ctx);
}
