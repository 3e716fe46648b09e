#include "postern/store/users.h"

#include "metadata_terms.h"
#include "postern/base/buf.h"
#include "postern/base/text.h"
#include "query.h"

#define USER_COLUMNS 16

/* One statement, so that the user and the factors are of the same moment. */
#define SELECT_USER                                                                          \
    "SELECT u.seq, u.version, u.id, u.external_id, u.pending, u.first_name, u.middle_name, " \
    "u.last_name, u.roles, u.trusted_metadata, u.untrusted_metadata, u.private_metadata, "   \
    "u.failures, u.lock_created_at, u.lock_expires_at, u.created_at, "                       \
    "f.id, f.position, f.kind, f.identifier, f.verified, f.self_claimed, f.requires_reset, " \
    "f.counter, f.failures, f.created_at, f.expires_at, f.details, f.secret "                \
    "FROM users u LEFT JOIN factors f ON f.user_id = u.id "

const char *const factor_kind_names[FACTOR_KINDS] = {
    [FACTOR_EMAIL] = "email", [FACTOR_PHONE] = "phone",       [FACTOR_PASSWORD] = "password",
    [FACTOR_TOTP] = "totp",   [FACTOR_WEBAUTHN] = "webauthn", [FACTOR_WALLET] = "wallet",
    [FACTOR_OAUTH] = "oauth",
};

static void note_stored(struct user *user)
{
    user->stored.external_id = user->external_id;
    for (size_t bag = 0; bag < BAGS; bag++)
        user->stored.metadata[bag] = user->metadata[bag];
}

static struct user *read_user(struct row row)
{
    struct user *user = NEW(struct user);

    user->seq = next_int(&row);
    user->version = next_int(&row);
    user->id = next_text(&row);
    user->external_id = next_text(&row);
    user->pending = next_int(&row);
    user->name.first = next_text(&row);
    user->name.middle = next_text(&row);
    user->name.last = next_text(&row);
    user->roles = next_text(&row);
    for (size_t bag = 0; bag < BAGS; bag++)
        user->metadata[bag] = next_text(&row);
    user->failures = next_int(&row);
    user->lock_created_at = next_int(&row);
    user->lock_expires_at = next_int(&row);
    user->created_at = next_int(&row);
    note_stored(user);
    return user;
}

static fallible read_factor(struct row row, struct user *user)
{
    struct factor *factor = NEW(struct factor), **place = &user->factors;

    if (!(factor->id = next_text(&row)))
        return NULL;
    factor->position = next_int(&row);

    const char *kind = next_text(&row);
    while (!equal(kind, factor_kind_names[factor->kind]))
        if (++factor->kind == FACTOR_KINDS)
            return FAULT("%s is of an unknown kind", factor->id);
    factor->identifier = next_text(&row);
    factor->verified = next_int(&row);
    factor->self_claimed = next_int(&row);
    factor->requires_reset = next_int(&row);
    factor->counter = next_int(&row);
    factor->failures = next_int(&row);
    factor->created_at = next_int(&row);
    factor->expires_at = next_int(&row);
    factor->details = next_text(&row);
    factor->secret = next_text(&row);

    while (*place && (*place)->position < factor->position)
        place = &(*place)->next;
    factor->next = *place;
    *place = factor;
    return NULL;
}

static fallible select_user(struct db *db, const char *sql, const char *key, struct user **user)
{
    struct rows rows;

    TRY(QUERY(db, &rows, sql, TEXT(key)));
    *user = rows.count ? read_user(row_at(&rows, 0)) : NULL;
    for (size_t i = 0; i < rows.count; i++)
        TRY(read_factor((struct row){row_at(&rows, i).next + USER_COLUMNS}, *user));
    return NULL;
}

const struct error *store_user_by_id(struct db *db, const char *id, struct user **user)
{
    return select_user(db, SELECT_USER "WHERE u.id = $1", id, user);
}

const struct error *store_user_by_external_id(struct db *db, const char *external_id,
                                              struct user **user)
{
    return select_user(db, SELECT_USER "WHERE u.external_id = $1", external_id, user);
}

const struct error *store_user_version(struct db *db, int64_t seq, int64_t *version)
{
    const struct value key = INT(seq);
    struct rows rows;

    TRY(db_lookup(db, (struct query){"SELECT version FROM users WHERE seq = $1", &key, 1}, &rows));
    *version = rows.count ? rows.cells[0].integer : 0;
    return NULL;
}

const struct error *store_user_lock(struct db *db, const char *id)
{
    if (db_has_one_writer(db))
        return NULL;
    return QUERY(db, NULL, "SELECT 1 FROM users WHERE id = $1 FOR UPDATE", TEXT(id));
}

static void add_word(struct buf *text, const char *word)
{
    if (*word && text->size)
        buf_add_char(text, ' ');
    buf_add(text, word);
}

const char *user_full_name(const struct user *user)
{
    struct buf full = {0};

    add_word(&full, user->name.first);
    add_word(&full, user->name.middle);
    add_word(&full, user->name.last);
    return buf_text(&full);
}

struct bag_change user_bag_change(const struct user *user, enum bag bag, const char *before,
                                  const char *after)
{
    struct bag_change last = user->last_change[bag];

    if (last.after && equal(last.before_text, before) && equal(last.after_text, after))
        return last;
    return (struct bag_change){before, after, json_read_stored(before), json_read_stored(after)};
}

#define USER_VALUES(user)                                                                         \
    INT((user)->version), INT((user)->pending), TEXT((user)->name.first),                         \
        TEXT((user)->name.middle), TEXT((user)->name.last),                                       \
        TEXT(text_lower(user_full_name(user))), TEXT((user)->roles),                              \
        TEXT((user)->metadata[BAG_TRUSTED]), TEXT((user)->metadata[BAG_UNTRUSTED]),               \
        TEXT((user)->metadata[BAG_PRIVATE]), INT((user)->failures), INT((user)->lock_created_at), \
        INT((user)->lock_expires_at)

static fallible refuse_taken_external_id(struct db *db, const struct user *user)
{
    struct rows rows;

    if (!user->external_id)
        return NULL;
    TRY(QUERY(db, &rows, "SELECT 1 FROM users WHERE external_id = $1 AND id <> $2",
              TEXT(user->external_id), TEXT(user->id)));
    return rows.count ? FAIL(duplicate_user_external_id) : NULL;
}

const struct error *store_user_insert(struct db *db, struct user *user)
{
    struct rows rows;

    TRY(QUERY(db, &rows,
              "INSERT INTO users (version, pending, first_name, middle_name, last_name, "
              "search_name, roles, trusted_metadata, untrusted_metadata, private_metadata, "
              "failures, lock_created_at, lock_expires_at, id, external_id, created_at) "
              "VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16) "
              "ON CONFLICT DO NOTHING RETURNING seq",
              USER_VALUES(user), TEXT(user->id), TEXT(user->external_id), INT(user->created_at)));
    if (!rows.count) {
        TRY(refuse_taken_external_id(db, user));
        TRY(QUERY(db, &rows, "SELECT 1 FROM users WHERE id = $1", TEXT(user->id)));
        /* Otherwise whoever held the external id has just let go of it. */
        return rows.count ? FAIL(duplicate_user_id) : error_run_again();
    }
    user->seq = rows.cells[0].integer;
    note_stored(user);
    return terms_update(db, user, NULL, user->metadata);
}

/* Apart from the other columns, because to assign to it at all is to rewrite its index entry. */
static fallible update_external_id(struct db *db, const struct user *user)
{
    TRY(refuse_taken_external_id(db, user));
    return QUERY(db, NULL, "UPDATE users SET external_id = $2 WHERE id = $1", TEXT(user->id),
                 TEXT(user->external_id));
}

const struct error *store_user_update(struct db *db, struct user *user)
{
    if (!equal(or_empty(user->external_id), or_empty(user->stored.external_id)))
        TRY(update_external_id(db, user));
    TRY(QUERY(db, NULL,
              "UPDATE users SET version = $1, pending = $2, first_name = $3, middle_name = $4, "
              "last_name = $5, search_name = $6, roles = $7, trusted_metadata = $8, "
              "untrusted_metadata = $9, private_metadata = $10, failures = $11, "
              "lock_created_at = $12, lock_expires_at = $13 WHERE seq = $14",
              USER_VALUES(user), INT(user->seq)));
    TRY(terms_update(db, user, user->stored.metadata, user->metadata));
    note_stored(user);
    return NULL;
}

const struct error *store_user_update_failures(struct db *db, const struct user *user)
{
    return QUERY(db, NULL, "UPDATE users SET failures = $2 WHERE id = $1", TEXT(user->id),
                 INT(user->failures));
}

const struct error *store_user_delete(struct db *db, const struct user *user)
{
    TRY(terms_update(db, user, user->stored.metadata, NULL));
    TRY(QUERY(db, NULL, "DELETE FROM audit_events WHERE user_id = $1", TEXT(user->id)));
    return QUERY(db, NULL, "DELETE FROM users WHERE id = $1", TEXT(user->id));
}

const struct error *store_user_count(struct db *db, int64_t *count)
{
    struct rows rows;

    TRY(QUERY0(db, &rows, "SELECT COUNT(*) FROM users"));
    *count = rows.cells[0].integer;
    return NULL;
}
