#include "metadata.h"

#include <strings.h>

#include "postern/base/text.h"

const struct error *request_if_match(const struct request *req, enum user_view view,
                                     struct metadata_patch *patch)
{
    struct headers headers = req->http->headers;
    struct buf listed = {0};

    for (size_t i = 0; i < headers.count; i++)
        if (strcasecmp(headers.items[i].name, "If-Match") == 0)
            buf_addf(&listed, "%s,", text_printable(headers.items[i].value, MAX_BODY_BYTES));
    /* An empty header matches nothing: a client that lost its ETag must not write blindly. */
    if (!listed.size || equal(listed.data, "*,"))
        return NULL;

    struct strings tags = text_split(listed.data, ',');
    if (tags.count == 1 && starts_with(tags.items[0], "W/"))
        return FAILF(metadata_version_mismatch,
                     "If-Match holds a weak ETag, which never matches. If a proxy added the W/, "
                     "send what follows it.");

    struct strings *versions = NEW(struct strings);
    for (size_t i = 0; i < tags.count; i++) {
        const char *tag = tags.items[i] + (*tags.items[i] == '"');

        strings_add(versions, copy_n(tag, strcspn(tag, "\"")));
    }
    patch->if_version = versions;
    patch->view = view;
    return NULL;
}

void reply_etag(struct request *req, const char *version)
{
    struct buf quoted = {0};

    put_token(&quoted, NULL, version);
    reply_header(req, "ETag", quoted.data);
}

void reply_version(struct request *req, const struct user *user, enum user_view view)
{
    reply_etag(req, metadata_version(user, view));
}

struct metadata_patch fields_metadata(struct fields from, const char *const names[BAGS])
{
    struct metadata_patch patch = {.merge = MERGE_DEEP, .fields = names};

    for (enum bag bag = 0; bag < BAGS; bag++)
        patch.bags[bag] = json_object_get(from.object, names[bag]);
    return patch;
}

const struct error *patch_metadata(struct request *req, const char *reference,
                                   struct metadata_patch patch, enum user_view view,
                                   struct user **user)
{
    TRY(request_if_match(req, view, &patch));
    TRY(user_update(req->ctx, reference, &(struct user_changes){.metadata = patch}, user));
    reply_version(req, *user, view);
    return NULL;
}

const struct error *show_metadata(struct request *req, const char *reference, enum user_view view)
{
    struct user *user;

    TRY(user_find(req->ctx, reference, &user));
    reply_version(req, user, view);
    put_string(&req->reply, "user_id", user->id);
    put_bags(&req->reply, user, view);
    return NULL;
}

/* GET /v1/users/{user_id}/metadata */
const struct error *metadata_get(struct request *req)
{
    return show_metadata(req, form_value(req->path, "user_id"), VIEW_FULL);
}

/* PATCH /v1/users/{user_id}/metadata */
const struct error *metadata_update(struct request *req)
{
    struct user *user;

    TRY(patch_metadata(req, form_value(req->path, "user_id"),
                       fields_metadata(req->body, bag_fields), VIEW_FULL, &user));
    put_string(&req->reply, "user_id", user->id);
    put_bags(&req->reply, user, VIEW_FULL);
    return NULL;
}
