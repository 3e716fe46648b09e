#include "postern/auth/user_events.h"

#include "postern/auth/audit.h"
#include "postern/auth/factors.h"
#include "postern/auth/metadata.h"
#include "postern/auth/webhooks.h"
#include "postern/base/json_writer.h"
#include "postern/base/text.h"

/* Users choose their own keys, and must not choose the size of the log with them. */
#define MAX_NAMED_KEYS 25
#define MAX_KEY_BYTES 64

static void note_key(struct strings *keys, const char *key)
{
    if (keys->count <= MAX_NAMED_KEYS)
        strings_add(keys, keys->count < MAX_NAMED_KEYS ? text_printable(key, MAX_KEY_BYTES) : "…");
}

static struct strings changed_keys(struct bag_change change)
{
    json_t *before = change.before, *after = change.after, *value;
    struct strings keys = {0};
    const char *key;

    json_object_foreach(after, key, value)
        if (!json_equal(value, json_object_get(before, key)))
            note_key(&keys, key);
    json_object_foreach(before, key, value)
        if (!json_object_get(after, key))
            note_key(&keys, key);
    return keys;
}

static fallible record_metadata(struct ctx *ctx, const struct user *before, const struct user *user)
{
    struct buf details = {0};
    bool changed = false;

    put_object(&details, NULL);
    for (enum bag bag = 0; bag < BAGS; bag++) {
        const char *was = before->metadata[bag], *is = user->metadata[bag];

        if (!equal(was, is)) {
            put_strings(&details, bag_fields[bag],
                        changed_keys(user_bag_change(user, bag, was, is)));
            changed = true;
        }
    }
    end_object(&details);
    return changed ? audit(ctx, "metadata.changed", user->id, details.data) : NULL;
}

static fallible record_fields(struct ctx *ctx, const struct user *before, const struct user *user)
{
    struct strings fields = user_changed_fields(before, user);
    struct buf details = {0};

    if (!fields.count)
        return NULL;
    put_object(&details, NULL);
    put_strings(&details, "fields", fields);
    if (strings_contain(fields, "roles"))
        put_json(&details, "roles", user->roles);
    end_object(&details);
    return audit(ctx, "user.updated", user->id, details.data);
}

static const char *factor_details(const struct factor *factor)
{
    struct buf details = {0};

    put_object(&details, NULL);
    put_string(&details, "type", factor_kind_names[factor->kind]);
    put_string(&details, "factor_id", factor->id);
    if (factor_types[factor->kind].identifier_field)
        put_string(&details, "address", factor->identifier);
    end_object(&details);
    return details.data;
}

/* NULL for none. */
static const char *factor_action(const struct factor *old, const struct factor *factor)
{
    if (!old)
        return "factor.added";
    if (factor->verified && !old->verified)
        return "factor.verified";
    if (factor->requires_reset != old->requires_reset || !equal(factor->details, old->details) ||
        !equal(or_empty(factor->secret), or_empty(old->secret)))
        return "factor.changed";
    return NULL;
}

static fallible record_factors(struct ctx *ctx, const struct user *before, const struct user *user)
{
    EACH_FACTOR(old, before)
        if (!user_factor_by_id(user, old->id))
            TRY(audit(ctx, "factor.removed", user->id, factor_details(old)));
    EACH_FACTOR(factor, user) {
        const char *action = factor_action(user_factor_by_id(before, factor->id), factor);

        if (action)
            TRY(audit(ctx, action, user->id, factor_details(factor)));
    }
    return NULL;
}

static fallible record_creation(struct ctx *ctx, const struct user *user)
{
    struct buf details = {0};

    put_object(&details, NULL);
    put_array(&details, "factors");
    EACH_FACTOR(factor, user)
        put_string(&details, NULL, factor_kind_names[factor->kind]);
    end_array(&details);
    end_object(&details);
    return audit(ctx, "user.created", user->id, details.data);
}

static fallible record_update(struct ctx *ctx, const struct held_user *held)
{
    if (held->factors_changed)
        TRY(record_factors(ctx, &held->before, held->user));
    TRY(record_fields(ctx, &held->before, held->user));
    return record_metadata(ctx, &held->before, held->user);
}

const struct error *user_events_record(struct ctx *ctx, const struct held_user *held)
{
    if (ctx->actor == ACTOR_COMMAND)
        return NULL;
    TRY(webhook_enqueue(ctx, held));
    if (held->deleted)
        return audit(ctx, "user.deleted", held->user->id, NULL);
    return held->created ? record_creation(ctx, held->user) : record_update(ctx, held);
}

struct strings user_changed_fields(const struct user *a, const struct user *b)
{
    struct strings fields = {0};

    if (!equal(a->name.first, b->name.first) || !equal(a->name.middle, b->name.middle) ||
        !equal(a->name.last, b->name.last))
        strings_add(&fields, "name");
    if (!equal(or_empty(a->external_id), or_empty(b->external_id)))
        strings_add(&fields, "external_id");
    if (!equal(a->roles, b->roles))
        strings_add(&fields, "roles");
    if (a->pending != b->pending)
        strings_add(&fields, "status");
    return fields;
}
