#include "postern/auth/metadata.h"

#include "postern/base/config.h"
#include "postern/base/json_file.h"
#include "postern/base/json_schema.h"
#include "postern/base/text.h"
#include "postern/crypto/vault.h"

/* 132 bits. */
#define VERSION_LENGTH 22

const char *const bag_fields[BAGS] = {
    [BAG_TRUSTED] = "trusted_metadata",
    [BAG_UNTRUSTED] = "untrusted_metadata",
    [BAG_PRIVATE] = "private_metadata",
};

const char *const bag_names[BAGS] = {
    [BAG_TRUSTED] = "trusted",
    [BAG_UNTRUSTED] = "untrusted",
    [BAG_PRIVATE] = "private",
};

static const struct profile {
    const char *name;
    struct bag_size shared, private;
    size_t claims_bytes;
} profiles[] = {
    {"stytch", {.keys = 20, .bytes = 4096}, {.keys = 20, .bytes = 4096}, 4096},
    {"hanko", {.characters = 3000}, {.characters = 3000}, 4096},
    {"torii", {.bytes = 512}, {.bytes = 4096}, 1200},
};

/* NULL for a bag that may hold anything. */
static json_t *schemas[BAGS];

struct bag_settings {
    int64_t keys, bytes, characters;
    const char *schema;
};

#define SETTINGS(bag)                                                                \
    {                                                                                \
        config->metadata_##bag##_max_keys, config->metadata_##bag##_max_bytes,       \
            config->metadata_##bag##_max_characters, config->metadata_##bag##_schema \
    }

static struct bag_settings settings_of(enum bag bag)
{
    const struct bag_settings all[BAGS] = {
        [BAG_TRUSTED] = SETTINGS(trusted),
        [BAG_UNTRUSTED] = SETTINGS(untrusted),
        [BAG_PRIVATE] = SETTINGS(private),
    };

    return all[bag];
}

static const struct profile *chosen_profile(void)
{
    for (size_t i = 1; i < COUNT(profiles); i++)
        if (equal(profiles[i].name, config->metadata_profile))
            return &profiles[i];
    return profiles;
}

static size_t set_or(int64_t setting, size_t preset)
{
    return setting < 0 ? preset : (size_t)setting;
}

struct bag_size metadata_limits(enum bag bag)
{
    struct bag_size preset =
        bag == BAG_PRIVATE ? chosen_profile()->private : chosen_profile()->shared;
    struct bag_settings set = settings_of(bag);
    size_t bytes = set_or(set.bytes, preset.bytes);

    return (struct bag_size){
        .keys = set_or(set.keys, preset.keys),
        .bytes = bytes ? bytes : MAX_BAG_BYTES,
        .characters = set_or(set.characters, preset.characters),
    };
}

size_t metadata_claims_budget(void)
{
    return set_or(config->sessions_max_claims_bytes, chosen_profile()->claims_bytes);
}

const struct error *metadata_prepare(void)
{
    for (enum bag bag = 0; bag < BAGS; bag++) {
        struct json_file file = {format("metadata.%s_schema", bag_names[bag]),
                                 settings_of(bag).schema};

        schemas[bag] = NULL;
        if (!file.path)
            continue;
        TRY(json_file_read(file, &schemas[bag]));
        TRY(json_file_refuse(file, json_schema_problem(schemas[bag])));
    }
    return NULL;
}

/* Keyed, so that whoever sees a version cannot test guesses at the contents against it. */
const char *metadata_version(const struct user *user, enum user_view view)
{
    struct buf contents = {0};

    buf_add(&contents, user->id);
    for (enum bag bag = 0; bag < BAGS; bag++)
        if (view_shows_bag(view, bag))
            buf_add(&contents, user->metadata[bag]);
    return copy_n(vault_hash("metadata version", contents.data), VERSION_LENGTH);
}

static struct bag_size size_of(size_t keys, const char *text)
{
    return (struct bag_size){keys, strlen(text), utf8_characters(bytes_of(text))};
}

static bool grows_past(size_t limit, size_t before, size_t after)
{
    return limit && after > limit && after > before;
}

static fallible check_size(const char *field, struct bag_size limit, struct bag_size before,
                           struct bag_size after)
{
    if (grows_past(limit.keys, before.keys, after.keys))
        return FAILF(
            metadata_too_many_keys,
            "%s would have %zu top-level keys; the limit is %zu. Send null to delete a key.", field,
            after.keys, limit.keys);
    if (grows_past(limit.characters, before.characters, after.characters))
        return FAILF(metadata_too_large,
                     "%s would be %zu characters of compact JSON; the limit is %zu.", field,
                     after.characters, limit.characters);
    if (grows_past(limit.bytes, before.bytes, after.bytes))
        return FAILF(metadata_too_large, "%s would be %zu bytes of compact JSON; the limit is %zu.",
                     field, after.bytes, limit.bytes);
    return NULL;
}

static json_t *merged(json_t *stored, json_t *change, enum merge merge)
{
    if (json_is_null(change))
        return json_object();
    if (merge == MERGE_REPLACE)
        return change;

    json_t *result = merge == MERGE_DEEP ? json_deep_copy(stored) : json_copy(stored);
    (merge == MERGE_DEEP ? json_merge_deep : json_merge_top)(result, change);
    return result;
}

static fallible apply_to_bag(struct user *user, enum bag bag, const struct metadata_patch *patch)
{
    const char *field = (patch->fields ? patch->fields : bag_fields)[bag];
    json_t *stored = json_read_stored(user->metadata[bag]), *change = patch->bags[bag];
    struct bag_size before = size_of(json_object_size(stored), user->metadata[bag]);

    if (!json_is_object(change) && !json_is_null(change))
        return FAILF(metadata_invalid_format, "%s must be a JSON object.", field);
    if (!stored)
        return FAULT("the stored %s of %s is damaged", bag_fields[bag], user->id);

    json_t *value = merged(stored, change, patch->merge);
    const char *text = json_write(value);
    if (equal(text, user->metadata[bag]))
        return NULL;
    TRY(check_size(field, metadata_limits(bag), before, size_of(json_object_size(value), text)));

    const char *violation =
        json_schema_violation(schemas[bag], value, field,
                              bag == BAG_PRIVATE ? SCHEMA_NAME_KNOWN_KEYS : SCHEMA_NAME_ALL_KEYS);
    if (violation)
        return FAILF(metadata_schema_violation, "%s", violation);
    user->last_change[bag] = (struct bag_change){user->metadata[bag], text, stored, value};
    user->metadata[bag] = text;
    return NULL;
}

const struct error *metadata_apply(struct user *user, const struct metadata_patch *patch)
{
    if (patch->if_version &&
        !strings_contain(*patch->if_version, metadata_version(user, patch->view)))
        return FAIL(metadata_version_mismatch);
    for (enum bag bag = 0; bag < BAGS; bag++)
        if (patch->bags[bag])
            TRY(apply_to_bag(user, bag, patch));
    return NULL;
}
