/* Users and their factors. */
#pragma once

#include "postern/base/json.h"
#include "postern/store/store.h"

enum factor_kind {
    FACTOR_EMAIL,
    FACTOR_PHONE,
    FACTOR_PASSWORD,
    FACTOR_TOTP,
    FACTOR_WEBAUTHN,
    FACTOR_WALLET,
    FACTOR_OAUTH,
    FACTOR_KINDS
};

/* As stored: "email", "phone", "password", "totp", "webauthn", "wallet", "oauth". */
extern const char *const factor_kind_names[FACTOR_KINDS];

struct factor {
    struct factor *next;
    int64_t position; /* among its user's factors, oldest first */
    const char *id;
    enum factor_kind kind;
    /* Unique within the kind: the normalised email or phone number, the credential id, the wallet's
     * address (in lower case for Ethereum), or "provider:subject". For a password or a TOTP, of
     * which a user has one, it is the user's id. */
    const char *identifier;
    bool verified;
    /* An email that someone signed up with and nobody has proved yet. */
    bool self_claimed;
    bool requires_reset;
    int64_t counter;  /* the last TOTP step, the signature count, or the time of a wrong password */
    int64_t failures; /* wrong tries since this factor last succeeded, where the kind counts them */
    int64_t created_at;
    int64_t expires_at;  /* of an enrolment that is not finished; 0 otherwise */
    const char *details; /* a compact JSON object, whose members every view of the user shows */
    const char *secret;  /* a password hash, or something sealed; never shown; may be NULL */
};

enum bag {
    BAG_TRUSTED,
    BAG_UNTRUSTED,
    BAG_PRIVATE,
    BAGS
};

/* Two states of a bag, each as text and as a tree. The trees are not to be changed. */
struct bag_change {
    const char *before_text, *after_text;
    json_t *before, *after;
};

struct name {
    const char *first, *middle, *last;
};

struct user {
    int64_t seq, version;
    const char *id;
    const char *external_id; /* may be NULL */
    bool pending;
    struct name name;           /* "" where there is none */
    const char *roles;          /* a compact JSON array */
    const char *metadata[BAGS]; /* compact JSON objects */
    int64_t failures, lock_created_at, lock_expires_at;
    int64_t created_at;
    struct factor *factors; /* expired ones too, until they are swept */

    /* Whoever changes a bag may leave its trees here, which spares user_bag_change the parsing. */
    struct bag_change last_change[BAGS];

    /* The store's own: what the row holds, so that an update writes only what has changed. */
    struct {
        const char *external_id, *metadata[BAGS];
    } stored;
};

/* The names that the user has, with a space between; "" for none. */
const char *user_full_name(const struct user *user);

/* Any two states of one of the user's bags. */
struct bag_change user_bag_change(const struct user *user, enum bag bag, const char *before,
                                  const char *after);

/* NOLINTNEXTLINE(bugprone-macro-parentheses): the first argument is a name being declared */
#define EACH_FACTOR(f, user) for (struct factor *f = (user)->factors; f; f = f->next)

/* Both set `user` to NULL when there is none. */
fallible store_user_by_id(struct db *db, const char *id, struct user **user);
fallible store_user_by_external_id(struct db *db, const char *external_id, struct user **user);

/* Sets `version` to 0 when there is no such user. */
fallible store_user_version(struct db *db, int64_t seq, int64_t *version);

/* Keeps other transactions from this user until this one ends. */
fallible store_user_lock(struct db *db, const char *id);

/* Both keep the search index true, and neither writes the factors. They fail with duplicate_user_id
 * or duplicate_user_external_id. A user to update or delete must have been read under the lock. */
fallible store_user_insert(struct db *db, struct user *user);
fallible store_user_update(struct db *db, struct user *user);

/* Writes `failures` alone, which no reply shows. */
fallible store_user_update_failures(struct db *db, const struct user *user);

/* With everything that refers to the user. */
fallible store_user_delete(struct db *db, const struct user *user);
fallible store_user_count(struct db *db, int64_t *count);

/* Both set `user_id` to NULL when there is none. */
fallible store_factor_owner(struct db *db, enum factor_kind kind, const char *identifier,
                            const char **user_id);
fallible store_factor_owner_by_id(struct db *db, const char *factor_id, const char **user_id);

/* `inserted` is false when the id, or the identifier, is taken. */
fallible store_factor_insert(struct db *db, const char *user_id, const struct factor *factor,
                             bool *inserted);
/* The id, kind and identifier never change. */
fallible store_factor_update(struct db *db, const struct factor *factor);
fallible store_factor_delete(struct db *db, const char *id);
