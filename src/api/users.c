#include "postern/auth/users.h"

#include "fields.h"
#include "metadata.h"
#include "postern/auth/factors.h"
#include "postern/auth/user_search.h"
#include "postern/auth/user_show.h"
#include "postern/auth/user_view.h"
#include "replies.h"

#define DEFAULT_SEARCH_LIMIT 100

static const char *path_user(const struct request *req)
{
    return form_value(req->path, "user_id");
}

/* POST /v1/users */
const struct error *users_create(struct request *req)
{
    struct new_user wanted;
    struct user *user;

    TRY(field_email(req->body, "email", &wanted.email));
    TRY(field_phone(req->body, "phone_number", &wanted.phone_number));
    TRY(field_flag(req->body, "create_user_as_pending", &wanted.pending));
    TRY(fields_user_changes(req->body, &wanted.details));
    TRY(user_create(req->ctx, &wanted, &user));

    req->status = 201;
    reply_version(req, user, VIEW_FULL);
    reply_user(req, user);
    reply_factor_id(req, user, FACTOR_EMAIL);
    reply_factor_id(req, user, FACTOR_PHONE);
    put_string(&req->reply, "status", user->pending ? "pending" : "active");
    return NULL;
}

/* GET /v1/users/{user_id} */
const struct error *users_get(struct request *req)
{
    struct shown_user user;

    TRY(user_show(req->ctx, path_user(req), &user));
    reply_etag(req, user.metadata_version);
    put_members(&req->reply, user.json);
    return NULL;
}

/* PUT /v1/users/{user_id} */
const struct error *users_update(struct request *req)
{
    struct user_changes changes;
    struct user *user;

    TRY(fields_user_changes(req->body, &changes));
    TRY(request_if_match(req, VIEW_FULL, &changes.metadata));
    TRY(user_update(req->ctx, path_user(req), &changes, &user));

    reply_version(req, user, VIEW_FULL);
    reply_user(req, user);
    put_factor_list(&req->reply, user, FACTOR_EMAIL);
    put_factor_list(&req->reply, user, FACTOR_PHONE);
    put_factor_list(&req->reply, user, FACTOR_WALLET);
    return NULL;
}

/* DELETE /v1/users/{user_id} */
const struct error *users_delete(struct request *req)
{
    struct user *user;

    TRY(user_delete(req->ctx, path_user(req), &user));
    put_string(&req->reply, "user_id", user->id);
    return NULL;
}

/* PUT /v1/users/{user_id}/exchange_primary_factor */
const struct error *users_exchange_primary_factor(struct request *req)
{
    const char *email, *phone_number;
    struct user *user;

    TRY(field_email(req->body, "email_address", &email));
    TRY(field_phone(req->body, "phone_number", &phone_number));
    if (!email == !phone_number)
        return FAIL(invalid_exchange_primary_factor_fields);
    TRY(factor_exchange_primary(req->ctx, path_user(req), email ? FACTOR_EMAIL : FACTOR_PHONE,
                                email ? email : phone_number, &user));
    reply_user(req, user);
    return NULL;
}

/* DELETE /v1/users/{user_id}/external_id */
const struct error *users_delete_external_id(struct request *req)
{
    struct user *user;

    TRY(user_clear_external_id(req->ctx, path_user(req), &user));
    reply_user(req, user);
    return NULL;
}

/* DELETE /v1/users/emails/{email_id}, and the same for each other kind of factor */
const struct error *users_delete_factor(struct request *req)
{
    enum factor_kind kind;
    struct user *user;
    const char *id;

    TRY(path_factor(req, &kind, &id));
    TRY(factor_delete(req->ctx, kind, id, NULL, &user));
    reply_user(req, user);
    return NULL;
}

static fallible read_search(struct fields body, struct search_request *search)
{
    struct fields query;
    const char *joiner;

    *search = (struct search_request){.limit = DEFAULT_SEARCH_LIMIT};
    TRY(field_number(body, "limit", 1, MAX_SEARCH_LIMIT, E_user_search_invalid_limit,
                     &search->limit));
    TRY(field_text(body, "cursor", MAX_FIELD_BYTES, &search->cursor));
    TRY(field_flag(body, "newest_first", &search->newest_first));
    TRY(field_object(body, "query", &query));
    TRY(field_text(query, "operator", MAX_FIELD_BYTES, &joiner));
    search->any = equal(joiner, "OR");
    if (joiner && !search->any && !equal(joiner, "AND"))
        return FAIL(user_search_invalid_operator);
    search->operands = field(query, "operands");
    if (search->operands && !json_is_array(search->operands))
        return FAILF(bad_request, "query.operands must be an array.");
    return NULL;
}

/* POST /v1/users/search */
const struct error *users_search(struct request *req)
{
    struct search_request search;
    struct user_page page;
    const char *next_cursor;

    TRY(read_search(req->body, &search));
    TRY(user_search(req->ctx, &search, &page, &next_cursor));

    put_array(&req->reply, "results");
    for (size_t i = 0; i < page.count; i++)
        put_user(&req->reply, NULL, page.users[i], VIEW_FULL);
    end_array(&req->reply);
    put_object(&req->reply, "results_metadata");
    put_int(&req->reply, "total", page.total);
    put_string(&req->reply, "next_cursor", next_cursor);
    end_object(&req->reply);
    return NULL;
}
