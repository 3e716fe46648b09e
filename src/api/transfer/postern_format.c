/* Postern's own export: a user's row and factors as they are stored, with the secrets unsealed. */
#include "formats.h"
#include "postern/auth/factors.h"
#include "postern/auth/identity.h"
#include "postern/auth/passwords.h"
#include "postern/auth/totps.h"
#include "postern/auth/webauthn_credentials.h"
#include "postern/base/id.h"
#include "postern/base/text.h"
#include "postern/crypto/foreign_hash.h"
#include "postern/crypto/password_hash.h"
#include "postern/crypto/vault.h"

#define FORMAT_VERSION 1
#define MAX_IDENTIFIER_BYTES (2 * KIB)
#define MAX_SECRET_BYTES (64 * KIB)
#define MAX_DETAILS_BYTES (64 * KIB)
/* The last millisecond of the year 9999. No counter comes near it either. */
#define MAX_NUMBER 253402300799999

static fallible put_exported_factor(struct buf *out, const struct factor *factor)
{
    const char *secret = factor->secret;

    if (factor_secret_is_sealed(factor))
        TRY(vault_unseal_text(factor_secret_purpose(factor), factor->secret, &secret));
    put_object(out, NULL);
    put_string(out, "id", factor->id);
    put_string(out, "kind", factor_kind_names[factor->kind]);
    put_string(out, "identifier", factor->identifier);
    put_bool(out, "verified", factor->verified);
    put_bool(out, "self_claimed", factor->self_claimed);
    put_bool(out, "requires_reset", factor->requires_reset);
    put_int(out, "counter", factor->counter);
    put_int(out, "failures", factor->failures);
    put_int(out, "created_at", factor->created_at);
    put_int(out, "expires_at", factor->expires_at);
    put_json(out, "details", factor->details);
    put_string(out, "secret", secret);
    put_bool(out, "stored_sealed", factor_secret_is_sealed(factor));
    end_object(out);
    return NULL;
}

const struct error *put_exported_user(struct buf *out, const struct user *user)
{
    put_object(out, NULL);
    put_int(out, EXPORT_MARK, FORMAT_VERSION);
    put_string(out, "user_id", user->id);
    put_string(out, "external_id", user->external_id);
    put_string(out, "status", user->pending ? "pending" : "active");
    put_value(out, "name",
              json_pack("{ss ss ss}", "first_name", user->name.first, "middle_name",
                        user->name.middle, "last_name", user->name.last));
    put_json(out, "roles", user->roles);
    for (enum bag bag = 0; bag < BAGS; bag++)
        put_json(out, bag_fields[bag], user->metadata[bag]);
    put_int(out, "created_at", user->created_at);
    put_int(out, "failures", user->failures);
    put_int(out, "lock_created_at", user->lock_created_at);
    put_int(out, "lock_expires_at", user->lock_expires_at);
    put_array(out, "factors");
    EACH_FACTOR(factor, user) {
        const struct error *err = put_exported_factor(out, factor);

        if (err)
            return FAULT("cannot export %s of %s: %s", factor->id, user->id, error_text(err));
    }
    end_array(out);
    end_object(out);
    return NULL;
}

static fallible field_count(struct fields from, const char *name, int64_t *number)
{
    return field_number(from, name, 0, MAX_NUMBER, E_bad_request, number);
}

static fallible field_id(struct fields from, const char *name, const char *prefix, const char **id)
{
    unsigned char uuid[UUID_BYTES];

    TRY(field_required_text(from, name, MAX_FIELD_BYTES, id));
    return id_parse(prefix, *id, uuid) ? NULL
                                       : FAILF(bad_request, "%s%s must be shaped %s-live-<uuid>.",
                                               from.prefix, name, prefix);
}

/* As compact JSON. Leaves `json` as it is when absent. */
static fallible field_json(struct fields from, const char *name, size_t max_bytes,
                           const char **json)
{
    struct fields inner;

    TRY(field_object(from, name, &inner));
    if (inner.object)
        *json = json_write(inner.object);
    return strlen(*json) <= max_bytes ? NULL
                                      : FAILF(bad_request, "%s%s is over the limit of %zu bytes.",
                                              from.prefix, name, max_bytes);
}

static fallible read_identifier(struct fields from, const struct user *user, struct factor *factor)
{
    TRY(field_required_text(from, "identifier", MAX_IDENTIFIER_BYTES, &factor->identifier));
    if (factor->kind == FACTOR_EMAIL)
        return email_normalise(factor->identifier, &factor->identifier);
    if (factor->kind == FACTOR_PHONE)
        return phone_normalise(factor->identifier, &factor->identifier);
    if (factor->kind == FACTOR_PASSWORD || factor->kind == FACTOR_TOTP)
        factor->identifier = user->id;
    return NULL;
}

/* So that a file which was edited fails here, and not at someone's login. */
static bool secret_works(const struct factor *factor, const char *plain)
{
    struct webauthn_credential credential;
    struct factor *remade;

    switch (factor->kind) {
    case FACTOR_PASSWORD:
        return !plain || (factor_secret_is_sealed(factor) ? !foreign_hash_check(plain)
                                                          : password_hash_is_native(plain));
    case FACTOR_TOTP:
        return totp_is_readable(factor);
    case FACTOR_WEBAUTHN:
        return !plain || (!webauthn_factor_read(factor, &credential) &&
                          !webauthn_factor_new(&credential, factor->id, &remade));
    default:
        return !plain || factor_secret_is_sealed(factor);
    }
}

static fallible read_secret(struct fields from, struct factor *factor)
{
    const char *plain;
    bool seal;

    TRY(field_text(from, "secret", MAX_SECRET_BYTES, &plain));
    TRY(field_flag(from, "stored_sealed", &seal));
    factor->secret =
        plain && seal ? vault_seal(factor_secret_purpose(factor), bytes_of(plain)) : plain;
    if (factor_secret_is_sealed(factor) != (plain && seal) || !secret_works(factor, plain))
        return FAILF(bad_request, "%ssecret is not what an export holds for a %s factor.",
                     from.prefix, factor_kind_names[factor->kind]);
    return NULL;
}

static fallible read_factor(struct fields from, struct import_row *row)
{
    enum factor_kind kind = 0;

    while (!equal(json_text(from.object, "kind"), factor_kind_names[kind]))
        if (++kind == FACTOR_KINDS)
            return FAILF(bad_request, "%skind is not a kind of factor that this version knows.",
                         from.prefix);

    struct factor *factor = factor_new(kind, NULL);
    TRY(field_id(from, "id", factor_types[kind].id_prefix, &factor->id));
    TRY(read_identifier(from, row->user, factor));
    TRY(field_flag(from, "verified", &factor->verified));
    TRY(field_flag(from, "self_claimed", &factor->self_claimed));
    TRY(field_flag(from, "requires_reset", &factor->requires_reset));
    TRY(field_count(from, "counter", &factor->counter));
    TRY(field_count(from, "failures", &factor->failures));
    TRY(field_count(from, "created_at", &factor->created_at));
    TRY(field_count(from, "expires_at", &factor->expires_at));
    /* A factor that has expired is swept away, with no event and no thought for the others. */
    if (factor->expires_at && (kind != FACTOR_TOTP || factor->verified))
        return FAILF(bad_request, "%sexpires_at must be 0, since only an unverified TOTP expires.",
                     from.prefix);
    TRY(field_json(from, "details", MAX_DETAILS_BYTES, &factor->details));
    TRY(read_secret(from, factor));
    return import_add_factor(row, factor);
}

const struct error *read_exported_user(struct fields from, struct import_row *row)
{
    struct user *user = row->user;
    struct user_changes details;

    if (json_number_value(field(from, EXPORT_MARK)) != FORMAT_VERSION)
        return FAILF(bad_request, "This was exported by a newer Postern. Upgrade this one first.");
    TRY(field_id(from, "user_id", "user", &user->id));
    row->id_given = true;
    TRY(read_status(from, user));
    TRY(fields_user_changes(from, &details));
    /* The bags come back as they were, whatever this project's limits and schemas are. */
    details.metadata = (struct metadata_patch){0};
    TRY(user_apply(user, &details));
    for (enum bag bag = 0; bag < BAGS; bag++)
        TRY(field_json(from, bag_fields[bag], MAX_BAG_BYTES, &user->metadata[bag]));
    TRY(field_count(from, "created_at", &user->created_at));
    TRY(field_count(from, "failures", &user->failures));
    TRY(field_count(from, "lock_created_at", &user->lock_created_at));
    TRY(field_count(from, "lock_expires_at", &user->lock_expires_at));
    return read_each(from, "factors", read_factor, row);
}
