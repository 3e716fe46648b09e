#include "postern/auth/passwords.h"

#include "postern/auth/audit.h"
#include "postern/auth/factors.h"
#include "postern/auth/lockout.h"
#include "postern/auth/password_strength.h"
#include "postern/auth/step_up.h"
#include "postern/base/buf.h"
#include "postern/base/clock.h"
#include "postern/base/config.h"
#include "postern/crypto/password_hash.h"
#include "postern/crypto/vault.h"
#include "postern/outbound/breaches.h"

#define FRESH_FOR (5 * MINUTES)

const struct error *password_prepare(struct bytes password, const char *email, const char **hash)
{
    struct strength strength = password_strength(password, email);
    struct buf advice = {0};

    if (strength.valid && breach_check_on_create() && password_is_breached(password))
        return FAIL(breached_password);
    if (strength.valid)
        return password_hash(password, hash);
    if (*strength.warning)
        buf_addf(&advice, " %s", strength.warning);
    for (size_t i = 0; i < strength.suggestions.count; i++)
        buf_addf(&advice, " %s", strength.suggestions.items[i]);
    return FAILF(weak_password, "The password is too easy to guess.%s", buf_text(&advice));
}

const struct error *password_set(struct ctx *ctx, struct user *user, const char *hash)
{
    struct factor *old = user_factor(user, FACTOR_PASSWORD, NULL);
    struct factor *password = old ? old : factor_new(FACTOR_PASSWORD, user->id);

    password->secret = hash;
    password->verified = true;
    password->requires_reset = false;
    password->failures = 0;
    return old ? factor_save(ctx, user, password) : factor_add(ctx, user, password);
}

struct proof proof_of_password(const struct user *user)
{
    return (struct proof){"password", "knowledge",
                          .factor = user_factor(user, FACTOR_PASSWORD, NULL)};
}

const struct error *password_create(struct ctx *ctx, const struct password_attempt *attempt,
                                    const struct user_changes *details, struct login *login)
{
    struct factor *email = factor_new(FACTOR_EMAIL, attempt->email);
    struct user *user = user_blank();
    const char *hash = NULL, *owner;

    TRY(user_apply(user, details));
    TRY(store_factor_owner(&ctx->db, FACTOR_EMAIL, attempt->email, &owner));
    if (owner)
        return FAIL(duplicate_email);
    TRY(password_prepare(attempt->password, attempt->email, &hash));

    BEGIN(ctx);
    TRY(user_insert(ctx, user));
    email->self_claimed = true;
    TRY(factor_add(ctx, user, email));
    TRY(password_set(ctx, user, hash));

    struct proof proof = proof_of_password(user);
    TRY(login_finish(ctx, user, &proof, &attempt->session, login));
    return commit(ctx);
}

static const struct error *wrong_password(void)
{
    return FAILF(unauthorized_credentials, "The email address or the password is wrong.");
}

/* Costs what a wrong password costs: a hash and a flush. */
static fallible refuse_alike(struct ctx *ctx, struct bytes password)
{
    struct password_verdict verdict;

    TRY(password_verify(password, NULL, &verdict));
    BEGIN(ctx);
    TRY(audit(ctx, "login.failed", NULL,
              "{\"type\":\"password\",\"error_type\":\"unauthorized_credentials\"}"));
    return commit_then_fail(ctx, wrong_password());
}

/* What could be learnt of a password before the transaction. */
struct trial {
    const char *secret; /* the stored hash that it was tried on */
    struct password_verdict verdict;
    bool unfit; /* right, but breached or below the policy */
};

static fallible find_password(struct ctx *ctx, const char *email, const struct factor **password)
{
    struct user *user;

    TRY(user_find_by_factor(ctx, FACTOR_EMAIL, email, &user, NULL));
    *password = user_factor(user, FACTOR_PASSWORD, NULL);
    /* An import may know of a password, and not have its hash. */
    return *password && (*password)->secret ? lockout_check(user) : FAIL(no_user_password);
}

void password_adopt_hash(struct factor *password, const char *hash)
{
    password->secret = vault_seal(factor_secret_purpose(password), bytes_of(hash));
    password->verified = true;
}

/* What the vault writes is base64url, which has no dollar sign. */
bool factor_secret_is_sealed(const struct factor *factor)
{
    return factor->secret && *factor->secret != '$';
}

static fallible verify(const struct factor *stored, struct bytes password,
                       struct password_verdict *verdict)
{
    const char *foreign;

    if (!factor_secret_is_sealed(stored))
        return password_verify(password, stored->secret, verdict);
    TRY(vault_unseal_text(factor_secret_purpose(stored), stored->secret, &foreign));
    return password_verify_foreign(password, foreign, verdict);
}

static bool is_unfit(const struct password_attempt *attempt)
{
    if (config->passwords_check_policy_on_login &&
        !password_strength(attempt->password, attempt->email).valid)
        return true;
    return config->passwords_check_breach_on_login && password_is_breached(attempt->password);
}

static fallible try_password(struct ctx *ctx, const struct password_attempt *attempt,
                             struct trial *trial)
{
    const struct factor *password = NULL;
    const struct error *err = find_password(ctx, attempt->email, &password);

    if (ctx->actor == ACTOR_BROWSER &&
        (error_is(err, E_email_not_found) || error_is(err, E_no_user_password)))
        return refuse_alike(ctx, attempt->password);
    TRY(err);
    TRY(verify(password, attempt->password, &trial->verdict));
    trial->secret = password->secret;
    trial->unfit = trial->verdict.matches && !password->requires_reset && is_unfit(attempt);
    return NULL;
}

/* In the transaction: signs the user in, or else commits what the failure must record. */
static fallible settle(struct ctx *ctx, const struct password_attempt *attempt,
                       const struct trial *trial, bool afresh, struct login *login)
{
    struct user *user;

    TRY(user_lock_by_factor(ctx, FACTOR_EMAIL, attempt->email, &user, NULL));
    TRY(lockout_check(user));

    struct proof proof = proof_of_password(user);
    /* The hash was replaced meanwhile, by a reset or by a parallel login's upgrade. */
    if (!proof.factor || !equal(proof.factor->secret, trial->secret))
        return error_run_again();
    if (!trial->verdict.matches)
        return lockout_refuse(ctx, user, proof.factor, proof.type, wrong_password());
    if (proof.factor->requires_reset)
        return FAIL(reset_password);
    if (trial->unfit) {
        proof.factor->requires_reset = true;
        TRY(factor_save(ctx, user, proof.factor));
        TRY(audit(ctx, "password.reset_required", user->id, NULL));
        return commit_then_fail(ctx, FAIL(reset_password));
    }
    if (trial->verdict.better_hash) {
        proof.factor->secret = trial->verdict.better_hash;
        TRY(store_factor_update(&ctx->db, proof.factor));
    }
    proof.starts_afresh = afresh;
    return login_finish(ctx, user, &proof, &attempt->session, login);
}

const struct error *password_authenticate(struct ctx *ctx, const struct password_attempt *attempt,
                                          struct login *login)
{
    struct trial trial = {0};

    TRY(try_password(ctx, attempt, &trial));
    BEGIN(ctx);
    TRY(settle(ctx, attempt, &trial, false, login));
    return commit(ctx);
}

static fallible replace(struct ctx *ctx, const struct login *login, const char *hash,
                        const char *method)
{
    TRY(password_set(ctx, login->user, hash));
    return audit(ctx, "password.reset", login->user->id, format("{\"method\":\"%s\"}", method));
}

const struct error *password_reset_by_existing(struct ctx *ctx,
                                               const struct password_attempt *attempt,
                                               struct bytes new_password, struct login *login)
{
    struct trial trial = {0};
    const char *hash = NULL;

    /* First, so that weak_password says nothing about the old password or the email. */
    TRY(password_prepare(new_password, attempt->email, &hash));
    TRY(try_password(ctx, attempt, &trial));
    BEGIN(ctx);
    TRY(settle(ctx, attempt, &trial, true, login));
    TRY(replace(ctx, login, hash, "existing_password"));
    return commit(ctx);
}

static fallible require_fresh_proof(const struct user *user, const struct session *session)
{
    const json_t *factors = json_read_stored(session->factors);

    for (size_t i = 0; i < json_array_size(factors); i++) {
        json_t *factor = json_array_get(factors, i);
        int64_t proved_at;

        if ((equal(json_text(factor, "type"), "password") ||
             equal(json_text(factor, "delivery_method"), "email")) &&
            time_parse(or_empty(json_text(factor, "last_authenticated_at")), &proved_at) &&
            proved_at > clock_now() - FRESH_FOR && proof_still_stands(user, factor))
            return NULL;
    }
    return FAIL(session_too_old_to_reset_password);
}

const struct error *password_reset_by_session(struct ctx *ctx, struct bytes new_password,
                                              const struct session_options *options,
                                              struct login *login)
{
    const char *hash = NULL;

    *login = (struct login){0};
    TRY(session_find(ctx, options->held, &login->session));
    TRY(user_find(ctx, login->session->user_id, &login->user));
    TRY(require_fresh_proof(login->user, login->session));

    const struct factor *email = user_factor(login->user, FACTOR_EMAIL, NULL);
    TRY(password_prepare(new_password, email ? email->identifier : NULL, &hash));

    BEGIN(ctx);
    TRY(user_lock(ctx, login->user->id, &login->user));
    /* Another reset may have ended the session while the hash was made. */
    TRY(session_find(ctx, options->held, &login->session));
    TRY(require_fresh_proof(login->user, login->session));
    if (options->telemetry_id)
        login->session->telemetry_id = options->telemetry_id;
    /* Were the new password a proof, each reset would buy five minutes for the next. */
    TRY(session_apply(login->session, &options->changes));
    TRY(store_session_update(&ctx->db, login->session));
    /* Whoever knew the old password may hold a session, or have asked for a code with one. */
    TRY(login_end_others(ctx, login->user, login->session));
    TRY(replace(ctx, login, hash, "session"));
    return commit(ctx);
}

/* An address that a stranger may have signed up with waits for its owner's proof, which is what
 * ends the stranger's sessions. */
static fallible vouch_for(struct ctx *ctx, struct user *user, struct factor *address)
{
    if (address->verified || address->self_claimed)
        return NULL;
    address->verified = true;
    return factor_save(ctx, user, address);
}

static fallible migrate_hash(struct ctx *ctx, struct user *user, const char *hash)
{
    struct factor *known = user_factor(user, FACTOR_PASSWORD, NULL);
    struct factor *password = known ? known : factor_new(FACTOR_PASSWORD, user->id);

    if (password->secret)
        return FAIL(password_already_exists);
    password_adopt_hash(password, hash);
    return known ? factor_save(ctx, user, password) : factor_add(ctx, user, password);
}

static fallible migrate_phone(struct ctx *ctx, struct user *user,
                              const struct password_migration *migration)
{
    struct factor *phone = user_factor(user, FACTOR_PHONE, migration->phone_number);

    if (!phone) {
        phone = factor_new(FACTOR_PHONE, migration->phone_number);
        TRY(factor_add(ctx, user, phone));
    }
    return migration->phone_number_verified ? vouch_for(ctx, user, phone) : NULL;
}

const struct error *password_migrate(struct ctx *ctx, const struct password_migration *migration,
                                     struct user **user, bool *created)
{
    struct user_changes details = migration->details;
    struct factor *email;

    BEGIN(ctx);
    TRY(user_lock_or_create(ctx, FACTOR_EMAIL, migration->email, user, &email, created));
    TRY(migrate_hash(ctx, *user, migration->hash));
    if (!*created)
        details.external_id = NULL;
    TRY(user_apply(*user, &details));
    if (migration->email_verified)
        TRY(vouch_for(ctx, *user, email));
    if (migration->phone_number)
        TRY(migrate_phone(ctx, *user, migration));
    return commit(ctx);
}
