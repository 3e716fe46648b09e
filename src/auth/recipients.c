#include "recipients.h"

#include "postern/auth/audit.h"
#include "postern/auth/countries.h"
#include "postern/auth/factors.h"
#include "postern/auth/magic_links.h"
#include "postern/auth/step_up.h"
#include "postern/base/clock.h"
#include "postern/base/id.h"
#include "postern/crypto/vault.h"
#include "postern/outbound/send_queue.h"
#include "send_limits.h"

#define CLAIM "address_claim"
#define SANDBOX_EMAIL "sandbox@stytch.com"
#define SANDBOX_PHONE "+10000000000"

static enum factor_kind kind_of(enum channel channel)
{
    return channel == CHANNEL_EMAIL ? FACTOR_EMAIL : FACTOR_PHONE;
}

static bool is_sandbox(const char *address)
{
    return !id_is_live() && (equal(address, SANDBOX_EMAIL) || equal(address, SANDBOX_PHONE));
}

/* Shaped as a random id, but always the same for the same `seed`. */
static const char *derived_id(const char *prefix, const char *seed)
{
    unsigned char uuid[VAULT_MAC_BYTES];

    vault_mac(format("derived id:%s", prefix), bytes_of(seed), uuid);
    uuid[6] = (uuid[6] & 0x0F) | 0x40;
    uuid[8] = (uuid[8] & 0x3F) | 0x80;
    return id_from_uuid(prefix, uuid);
}

/* With one id for each user and address, a new code replaces the old as it does for a factor. */
static struct factor *future_factor(enum factor_kind kind, const char *user_id, const char *address)
{
    struct factor *factor = factor_new(kind, address);

    factor->id = derived_id(factor_types[kind].id_prefix, format("%s %s", user_id, address));
    return factor;
}

struct recipient recipient_decoy(enum channel channel, const char *address)
{
    return (struct recipient){channel, .address = future_factor(kind_of(channel), "", address)};
}

enum occasion recipient_occasion(const struct recipient *recipient)
{
    if (recipient->claimed)
        return FOR_CONFIRMATION;
    return recipient->created || (recipient->user && recipient->user->pending) ? FOR_SIGNUP
                                                                               : FOR_LOGIN;
}

static fallible check_sendable(const struct send_request *request)
{
    TRY(message_check_template("login_template_id", request->login_template_id));
    TRY(message_check_template("signup_template_id", request->signup_template_id));
    if (is_sandbox(request->address))
        return NULL;
    TRY(channel_check_on(request->channel));
    if (request->channel != CHANNEL_EMAIL)
        return phone_check_allowed(request->address);
    /* Some mail servers read these as an encoded word or a route, and deliver to another mailbox.
     */
    if (strstr(request->address, "=?") || strpbrk(request->address, "%!"))
        return FAILF(invalid_email, "Mail is not sent to an email address with =?, %% or ! in it.");
    return NULL;
}

/* Sets both to NULL when the request names no user. */
static fallible lock_named_user(struct ctx *ctx, const struct send_request *request,
                                struct user **user, struct session **session)
{
    const char *reference = request->user_id;

    *user = NULL;
    *session = NULL;
    if (!reference && session_ref_given(request->held)) {
        const struct error *err = session_find(ctx, request->held, session);

        if (err) {
            *session = NULL;
            return login_overlooks(ctx, err) ? NULL : err;
        }
        reference = (*session)->user_id;
    }
    if (!reference)
        return NULL;
    TRY(user_lock(ctx, reference, user));
    /* Again, under the lock: the account may have changed hands meanwhile. */
    TRY(login_held_session(ctx, *user, request->held, session));
    if (!request->user_id && !*session)
        *user = NULL;
    return NULL;
}

/* A claim lasts as long as any link can, and no longer than the session that made it. */
static fallible claim_address(struct ctx *ctx, const struct send_request *request,
                              const struct session *session, struct recipient *recipient)
{
    enum factor_kind kind = kind_of(request->channel);
    const char *owner;

    TRY(request->add_refusal);
    TRY(store_factor_owner(&ctx->db, kind, request->address, &owner));
    if (owner)
        return FAIL_AS(factor_types[kind].duplicate);
    recipient->address = future_factor(kind, recipient->user->id, request->address);
    recipient->claimed = true;
    recipient->session_id = session ? session->id : NULL;
    recipient->by_browser = ctx->actor == ACTOR_BROWSER;

    struct challenge claim = {
        .kind = CLAIM,
        .user_id = recipient->user->id,
        .expires_at = clock_now() + MAX_LINK_MINUTES * MINUTES,
        .data = json_pack("{ss}", "address", request->address),
    };
    return challenge_issue(ctx, recipient->address->id, &claim);
}

const struct error *recipient_lock(struct ctx *ctx, const struct send_request *request,
                                   struct recipient *recipient)
{
    enum factor_kind kind = kind_of(request->channel);
    struct session *session;

    *recipient = (struct recipient){.channel = request->channel};
    TRY(check_sendable(request));
    if (request->create) {
        TRY(user_lock_or_create(ctx, kind, request->address, &recipient->user, &recipient->address,
                                &recipient->created));
        recipient->user->pending |= recipient->created && request->create_as_pending;
        return NULL;
    }

    TRY(lock_named_user(ctx, request, &recipient->user, &session));
    if (recipient->user) {
        recipient->address = user_factor(recipient->user, kind, request->address);
        return recipient->address ? NULL : claim_address(ctx, request, session, recipient);
    }

    const struct error *err =
        user_lock_by_factor(ctx, kind, request->address, &recipient->user, &recipient->address);
    if (!error_is(err, factor_types[kind].not_found) || !is_sandbox(request->address))
        return err;
    *recipient = recipient_decoy(request->channel, request->address);
    return NULL;
}

struct challenge recipient_challenge(const struct recipient *recipient, const char *kind,
                                     int64_t minutes, struct attributes attributes)
{
    json_t *data = attributes_to_data(attributes);

    json_object_set_new(data, "method_id", json_string(recipient->address->id));
    /* Here and not in the claim, which a later send replaces. */
    if (recipient->claimed)
        json_object_update(data, json_pack("{ss? sb}", "session_id", recipient->session_id,
                                           "by_browser", recipient->by_browser));
    return (struct challenge){
        .kind = kind,
        .user_id = recipient->user ? recipient->user->id : NULL,
        .factor_id = recipient->user && !recipient->claimed ? recipient->address->id : NULL,
        .expires_at = clock_now() + minutes * MINUTES,
        .data = data,
    };
}

/* A decoy's parcel is queued and taken back, so that it costs the same writes as a real one. */
static fallible enqueue(struct ctx *ctx, struct parcel parcel)
{
    if (parcel.user_id)
        return send_queue_add(&ctx->db, &parcel);
    parcel.topic = random_token();
    TRY(send_queue_add(&ctx->db, &parcel));
    return send_queue_withdraw(&ctx->db, parcel.topic);
}

static fallible commit_and_post(struct ctx *ctx, const struct parcel *parcel)
{
    bool to_outbox = channel_uses_outbox(parcel->channel);
    struct attempt attempt = {.recipient = parcel->recipient, .payload = parcel->payload};

    TRY(limit_send(ctx, parcel->channel, parcel->recipient));
    if (!to_outbox)
        TRY(enqueue(ctx, *parcel));
    TRY(audit(ctx, parcel->user_id ? "message.sent" : "message.withheld", parcel->user_id,
              format("{\"channel\":\"%s\",\"kind\":\"%s\"}", channel_name(parcel->channel),
                     parcel->kind)));
    TRY(commit(ctx));
    /* Not through the queue, so that a script finds the message as soon as it has the reply. */
    return to_outbox && parcel->user_id ? channel_send(parcel->channel, &attempt) : NULL;
}

const struct error *commit_and_send(struct ctx *ctx, const struct recipient *recipient,
                                    struct message *message, const char *topic, struct sent *sent)
{
    const struct user *user = recipient->user;
    struct parcel parcel = {
        .channel = recipient->channel,
        .kind = message_kind_names[message->kind],
        .recipient = recipient->address->identifier,
        .expires_at = clock_now() + message->minutes * MINUTES,
        .user_id = user ? user->id : NULL,
        .topic = topic,
    };

    message->channel = parcel.channel;
    message->to = parcel.recipient;
    message->first_name = user ? user->name.first : NULL;
    message->last_name = user ? user->name.last : NULL;
    TRY(message_payload(message, &parcel.payload));
    *sent = (struct sent){user ? user->id : derived_id("user", parcel.recipient),
                          recipient->address->id, recipient->created};
    return is_sandbox(parcel.recipient) ? commit(ctx) : commit_and_post(ctx, &parcel);
}

const struct error *claim_count_guess(struct ctx *ctx, const struct user *user,
                                      const char *method_id)
{
    const struct factor *address = user_factor_by_id(user, method_id);
    struct challenge *claim;

    if (address)
        return address->self_claimed ? limit_claim_guess(ctx, address->identifier) : NULL;
    TRY(challenge_find(ctx, CLAIM, method_id, &claim));
    return claim && challenge_is_open(claim)
               ? limit_claim_guess(ctx, json_text(claim->data, "address"))
               : NULL;
}

/* Otherwise a stranger could claim an address for their own account, and its owner, taking the
 * mail for a login link, would move into that account. Any session of the account will not do:
 * the stranger can give the owner one, by mailing them a link of the stranger's own. */
static fallible check_claimant(struct ctx *ctx, const struct user *user, const char *asker_id,
                               const struct session_options *options)
{
    struct session *held;

    TRY(login_held_session(ctx, user, options->held, &held));
    if (!held || !equal(held->id, asker_id))
        return FAIL(session_required_to_add_address);
    /* The user may have gained a second factor since the send. */
    return step_up_check(user, held);
}

const struct error *address_proved(struct ctx *ctx, struct user *user,
                                   const struct challenge *proved,
                                   const struct session_options *options, enum error_type refusal,
                                   struct factor **address)
{
    const char *method_id = json_text(proved->data, "method_id");
    struct challenge *claim;

    *address = user_factor_by_id(user, method_id);
    if (*address)
        return NULL;
    TRY(challenge_find(ctx, CLAIM, method_id, &claim));
    if (!claim)
        return FAIL_AS(refusal);
    TRY(challenge_spend(ctx, claim, refusal));
    TRY(challenge_check_session(
        ctx, proved, refusal, "The session that asked to add this address has ended. Ask again."));
    if (json_is_true(json_object_get(proved->data, "by_browser")))
        TRY(check_claimant(ctx, user, json_text(proved->data, "session_id"), options));

    const char *identifier = json_text(claim->data, "address");
    *address =
        future_factor(strchr(identifier, '@') ? FACTOR_EMAIL : FACTOR_PHONE, user->id, identifier);
    return factor_add(ctx, user, *address);
}

json_t *attributes_to_data(struct attributes attributes)
{
    return json_pack("{ss* ss*}", "ip_address", attributes.ip_address, "user_agent",
                     attributes.user_agent);
}

static fallible check_attribute(const json_t *data, const char *name, const char *given)
{
    if (equal(json_text(data, name), given))
        return NULL;
    return FAILF(attribute_mismatch,
                 "attributes.%s must be given both to the send and here, and be the same.", name);
}

const struct error *attributes_check(const json_t *data, struct attribute_match match,
                                     struct attributes given)
{
    if (match.ip_address)
        TRY(check_attribute(data, "ip_address", given.ip_address));
    return match.user_agent ? check_attribute(data, "user_agent", given.user_agent) : NULL;
}
