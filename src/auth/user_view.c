#include "postern/auth/user_view.h"

#include "postern/auth/factors.h"
#include "postern/auth/lockout.h"
#include "postern/auth/metadata.h"
#include "postern/auth/rbac.h"
#include "postern/base/clock.h"
#include "postern/base/config.h"

#define REUSE_FOR (60 * SECONDS)

void put_factor(struct buf *out, const char *key, const struct factor *factor)
{
    const struct factor_type *type = &factor_types[factor->kind];

    put_object(out, key);
    put_string(out, type->id_field, factor->id);
    if (type->identifier_field)
        put_string(out, type->identifier_field, factor->identifier);
    put_members(out, factor->details);
    if (factor->kind == FACTOR_PASSWORD)
        put_bool(out, "requires_reset", factor->requires_reset);
    else if (factor->kind != FACTOR_OAUTH)
        put_bool(out, "verified", factor->verified);
    end_object(out);
}

void put_factor_list(struct buf *out, const struct user *user, enum factor_kind kind)
{
    put_array(out, factor_types[kind].list_field);
    EACH_FACTOR(factor, user)
        if (factor->kind == kind && factor_is_live(factor))
            put_factor(out, NULL, factor);
    end_array(out);
}

static void put_factors(struct buf *out, const struct user *user)
{
    const struct factor *password = user_factor(user, FACTOR_PASSWORD, NULL);

    for (enum factor_kind kind = 0; kind < FACTOR_KINDS; kind++)
        if (factor_types[kind].list_field)
            put_factor_list(out, user, kind);
    put_json(out, "biometric_registrations", "[]");
    if (password)
        put_factor(out, "password", password);
    else
        put_json(out, "password", NULL);
}

void put_bags(struct buf *out, const struct user *user, enum user_view view)
{
    for (enum bag bag = 0; bag < BAGS; bag++)
        if (view_shows_bag(view, bag))
            put_json(out, bag_fields[bag], user->metadata[bag]);
}

void put_user_members(struct buf *out, const struct user *user, enum user_view view)
{
    bool locked = user_is_locked(user);

    put_string(out, "user_id", user->id);
    put_string(out, "external_id", user->external_id);
    put_string(out, "status", user->pending ? "pending" : "active");
    put_object(out, "name");
    put_string(out, "first_name", user->name.first);
    put_string(out, "middle_name", user->name.middle);
    put_string(out, "last_name", user->name.last);
    end_object(out);
    put_factors(out, user);
    /* The browser SDK checks these against the policy, and does not add the default role itself. */
    if (config->rbac_policy)
        put_strings(out, "roles", rbac_roles(user->roles));
    else
        put_json(out, "roles", user->roles);
    put_bags(out, user, view);
    put_time(out, "created_at", user->created_at);
    put_bool(out, "is_locked", locked);
    put_time(out, "lock_created_at", locked ? user->lock_created_at : 0);
    put_time(out, "lock_expires_at", locked ? user->lock_expires_at : 0);
}

void put_user(struct buf *out, const char *key, const struct user *user, enum user_view view)
{
    put_object(out, key);
    put_user_members(out, user, view);
    end_object(out);
}

int64_t user_view_good_until(const struct user *user)
{
    int64_t soonest = clock_now() + REUSE_FOR;

    if (user_is_locked(user) && user->lock_expires_at < soonest)
        soonest = user->lock_expires_at;
    EACH_FACTOR(factor, user)
        if (factor->expires_at && factor_is_live(factor) && factor->expires_at < soonest)
            soonest = factor->expires_at;
    return soonest;
}
