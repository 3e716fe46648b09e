#include "postern/auth/lockout.h"

#include "postern/auth/audit.h"
#include "postern/auth/factors.h"
#include "postern/auth/users.h"
#include "postern/base/clock.h"
#include "postern/base/config.h"

bool user_is_locked(const struct user *user)
{
    return user->lock_expires_at > clock_now();
}

const struct error *lockout_check(const struct user *user)
{
    if (!user_is_locked(user))
        return NULL;

    struct error *err = FAIL(user_lock_limit_reached);
    err->retry_after = (user->lock_expires_at - clock_now()) / SECONDS + 1;
    return err;
}

/* Someone who has forgotten their password, and tries it before each login by link, is no guesser.
 */
static void forget_old_guesses(struct factor *password)
{
    if (clock_now() - password->counter >= config->lockout_minutes * MINUTES)
        password->failures = 0;
    password->counter = clock_now();
}

const struct error *lockout_refuse(struct ctx *ctx, struct user *user, struct factor *factor,
                                   const char *type, const struct error *verdict)
{
    bool own_count = factor && factor_types[factor->kind].counts_own_failures;

    TRY(lockout_check(user));
    TRY(audit(ctx, "login.failed", user->id,
              format("{\"type\":\"%s\",\"error_type\":\"%s\"}", type,
                     error_catalogue[verdict->type].name)));

    bool lock = ++user->failures >= config->lockout_attempts;
    if (own_count) {
        if (factor->kind == FACTOR_PASSWORD)
            forget_old_guesses(factor);
        lock |= ++factor->failures >= config->lockout_attempts;
        factor->failures = lock ? 0 : factor->failures;
        TRY(store_factor_update(&ctx->db, factor));
    }
    if (lock) {
        user->failures = 0;
        user->lock_created_at = clock_now();
        user->lock_expires_at = user->lock_created_at + config->lockout_minutes * MINUTES;
        TRY(audit(ctx, "user.locked", user->id, NULL));
    }
    return commit_then_fail(ctx, verdict);
}

const struct error *lockout_forgive(struct ctx *ctx, struct user *user, struct factor *factor)
{
    user->failures = 0;
    if (!factor || !factor->failures)
        return NULL;
    factor->failures = 0;
    return store_factor_update(&ctx->db, factor);
}

const struct error *lockout_lift(struct ctx *ctx, const char *reference)
{
    struct user *user;

    BEGIN(ctx);
    TRY(user_lock(ctx, reference, &user));
    /* The lock may have been lifted by a request whose flush is still to come. */
    if (!user_is_locked(user))
        return commit(ctx);
    EACH_FACTOR(factor, user)
        TRY(lockout_forgive(ctx, user, factor));
    user->lock_created_at = user->lock_expires_at = 0;
    TRY(audit(ctx, "user.unlocked", user->id, NULL));
    return commit(ctx);
}
