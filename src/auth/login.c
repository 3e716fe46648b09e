#include "postern/auth/login.h"

#include "postern/auth/audit.h"
#include "postern/auth/challenges.h"
#include "postern/auth/factors.h"
#include "postern/auth/lockout.h"
#include "postern/auth/project.h"
#include "postern/base/clock.h"
#include "postern/base/encoding.h"
#include "postern/base/id.h"
#include "postern/base/json_writer.h"

#define SALT_BYTES 18
#define MAX_SESSION_FACTORS 16

struct proof proof_of_address(const char *type, const char *delivery_method, struct factor *address)
{
    bool email = address->kind == FACTOR_EMAIL;
    struct buf detail = {0};

    put_object(&detail, NULL);
    put_string(&detail, factor_types[address->kind].id_field, address->id);
    put_string(&detail, email ? "email_address" : "phone_number", address->identifier);
    end_object(&detail);
    return (struct proof){
        .type = type,
        .delivery_method = delivery_method,
        .detail_name = email ? "email_factor" : "phone_number_factor",
        .detail = detail.data,
        .factor = address,
        .address = address,
    };
}

/* The browser SDK sends whatever cookie it has, also where no session is needed. */
bool login_overlooks(const struct ctx *ctx, const struct error *err)
{
    return ctx->actor == ACTOR_BROWSER && !ctx->admitted_by &&
           error_catalogue[err->type].status < 500;
}

const struct error *login_held_session(struct ctx *ctx, const struct user *user,
                                       struct session_ref held, struct session **session)
{
    const struct error *err = NULL;

    *session = NULL;
    if (session_ref_given(held))
        err = session_find(ctx, held, session);
    if (!err && *session && !equal((*session)->user_id, user->id))
        err = FAIL(user_id_mismatch);
    if (!err)
        return NULL;
    *session = NULL;
    return login_overlooks(ctx, err) ? NULL : err;
}

const struct error *login_end_others(struct ctx *ctx, struct user *user, const struct session *keep)
{
    struct factor *totp = user_factor(user, FACTOR_TOTP, NULL);

    if (totp && totp->expires_at)
        TRY(factor_remove(ctx, user, totp));
    TRY(challenges_cancel(ctx, user->id, NULL));
    return sessions_revoke_all(ctx, user, keep);
}

/* Anyone can sign up with a password on another person's address. When the address is first proved
 * by someone who holds no session of the account, nothing of the first comer's may keep working. */
static fallible hand_over_account(struct ctx *ctx, struct user *user, const struct proof *proof)
{
    for (struct factor *factor = user->factors, *next; factor; factor = next) {
        next = factor->next;
        if (factor->kind == FACTOR_PASSWORD) {
            factor->requires_reset = true;
            TRY(factor_save(ctx, user, factor));
        } else if (factor != proof->address && factor != proof->factor) {
            TRY(factor_remove(ctx, user, factor));
        }
    }
    TRY(login_end_others(ctx, user, NULL));
    return audit(ctx, "user.handed_over", user->id, NULL);
}

/* The first comer can hand the address's owner a session, by a link that they need only open: a
 * magic link, a reset or an OAuth callback. Such a session does not show who signed up. */
static bool may_be_planted(const struct session *session)
{
    const json_t *proofs = json_read_stored(session->factors);
    const char *first = json_text(json_array_get(proofs, 0), "type");

    /* A password that was typed, unlike one that was reset, names no address. Any other factor in
     * the session may be one that the owner has enrolled since. */
    for (size_t i = 0; i < json_array_size(proofs); i++)
        if (equal(json_text(json_array_get(proofs, i), "type"), "password") &&
            !json_object_get(json_array_get(proofs, i), "email_factor"))
            return false;
    return equal(first, "magic_link") || equal(first, "oauth") || equal(first, "password");
}

static fallible verify_address(struct ctx *ctx, const struct proof *proof, struct login *login)
{
    struct factor *address = proof->address;

    if (!address || address->verified)
        return NULL;
    if (address->self_claimed && (!login->session || may_be_planted(login->session))) {
        TRY(hand_over_account(ctx, login->user, proof));
        login->session = NULL;
        login->reset_sessions = true;
    }
    address->verified = true;
    address->self_claimed = false;
    return factor_save(ctx, login->user, address);
}

static bool is_same_factor(const json_t *entry, const struct proof *proof)
{
    return equal(json_text(entry, "type"), proof->type) &&
           equal(json_text(entry, "delivery_method"), proof->delivery_method) &&
           (!proof->detail || json_equal(json_object_get(entry, proof->detail_name),
                                         json_read_stored(proof->detail)));
}

static void add_proof(struct session *session, const struct proof *proof)
{
    json_t *factors = json_read_stored(session->factors), *entry = NULL;
    json_t *now = json_string(time_format(clock_now()));

    /* A typed password matches the entries of resets too, and one entry stands for them all. */
    for (size_t i = 0; i < json_array_size(factors); i++) {
        if (!is_same_factor(json_array_get(factors, i), proof))
            continue;
        if (entry)
            json_array_remove(factors, i--);
        else
            entry = json_array_get(factors, i);
    }
    if (!entry) {
        entry = json_pack("{ss ss sO}", "type", proof->type, "delivery_method",
                          proof->delivery_method, "created_at", now);
        if (proof->detail)
            json_object_set_new(entry, proof->detail_name, json_read_stored(proof->detail));
        if (json_array_size(factors) == MAX_SESSION_FACTORS)
            json_array_remove(factors, 0);
        json_array_append(factors, entry);
    }
    /* A password that was reset through an address has now been typed. */
    if (!proof->detail)
        json_object_del(entry, "email_factor");
    json_object_set(entry, "updated_at", now);
    json_object_set(entry, "last_authenticated_at", now);
    session->factors = json_write(factors);
}

static void give_identity(struct session *session)
{
    session->id = id_new("session");
    session->salt = base64url_encode(random_bytes(SALT_BYTES));
}

static struct session *new_session(const struct user *user, struct attributes attributes)
{
    struct session *session = NEW(struct session);

    *session = (struct session){
        .user_id = user->id,
        .started_at = clock_now(),
        .attributes = {or_empty(attributes.ip_address), or_empty(attributes.user_agent)},
        .factors = "[]",
        .custom_claims = "{}",
        .user_roles = user->roles,
    };
    give_identity(session);
    return session;
}

static fallible record_in_session(struct ctx *ctx, const struct proof *proof,
                                  const struct session_options *options, struct login *login)
{
    bool joining = login->session && !proof->starts_afresh;

    if (!login->session && !options->changes.duration_minutes)
        return NULL;
    /* The reply's JWT must not be signed with a key that has just been revoked. */
    TRY(project_refresh(&ctx->db));
    if (!login->session)
        login->session = new_session(login->user, options->attributes);
    else if (!joining)
        give_identity(login->session);
    if (options->telemetry_id)
        login->session->telemetry_id = options->telemetry_id;
    add_proof(login->session, proof);
    TRY(session_apply(login->session, &options->changes));
    return joining ? store_session_update(&ctx->db, login->session)
                   : store_session_insert(&ctx->db, login->session);
}

const struct error *login_finish(struct ctx *ctx, struct user *user, const struct proof *proof,
                                 const struct session_options *options, struct login *login)
{
    struct buf details = {0};

    if (!transaction_held(ctx, user->id))
        return FAULT("a login of %s was finished without locking the user", user->id);
    *login = (struct login){.user = user};
    TRY(lockout_check(user));
    TRY(login_held_session(ctx, user, options->held, &login->session));
    TRY(verify_address(ctx, proof, login));
    if (proof->starts_afresh)
        TRY(login_end_others(ctx, user, NULL));
    TRY(lockout_forgive(ctx, user, proof->factor));
    user->pending = false;
    TRY(record_in_session(ctx, proof, options, login));

    put_object(&details, NULL);
    put_string(&details, "type", proof->type);
    put_string(&details, "delivery_method", proof->delivery_method);
    put_string(&details, "session_id", login->session ? login->session->id : NULL);
    if (options->attributes.ip_address &&
        !equal(options->attributes.ip_address, ctx->client.ip_address))
        put_string(&details, "user_ip_address", options->attributes.ip_address);
    end_object(&details);
    return audit(ctx, "login.succeeded", user->id, details.data);
}
