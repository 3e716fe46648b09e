#include "postern/auth/user_show.h"

#include "postern/auth/metadata.h"
#include "postern/auth/user_view.h"
#include "postern/auth/users.h"
#include "postern/base/cache.h"

/* By reference, at the user's version: their seq, then the metadata's version and the JSON as
 * parts. */
static struct cache *rendered;

void user_show_start(void)
{
    rendered = cache_new(4096, 12 * MIB);
}

void user_show_stop(void)
{
    cache_free(rendered);
    rendered = NULL;
}

static fallible render(struct ctx *ctx, const char *reference, struct shown_user *shown)
{
    struct buf json = {0}, entry = {0};
    struct user *user;

    TRY(user_find(ctx, reference, &user));

    int64_t until = user_view_good_until(user);
    put_user(&json, NULL, user, VIEW_FULL);
    *shown = (struct shown_user){json.data, metadata_version(user, VIEW_FULL)};

    buf_add_n(&entry, &user->seq, sizeof user->seq);
    buf_add_part(&entry, shown->metadata_version);
    buf_add_part(&entry, shown->json);
    cache_put(rendered, bytes_of(reference), user->version, buf_bytes(&entry), until);
    return NULL;
}

const struct error *user_show(struct ctx *ctx, const char *reference, struct shown_user *shown)
{
    int64_t seq, rendered_version, version;
    struct bytes entry;

    if (!cache_get_any(rendered, bytes_of(reference), &rendered_version, &entry))
        return render(ctx, reference, shown);
    memcpy(&seq, entry.data, sizeof seq);
    TRY(store_user_version(&ctx->db, seq, &version));
    if (version != rendered_version)
        return render(ctx, reference, shown);

    struct bytes parts = {entry.data + sizeof seq, entry.size - sizeof seq};
    shown->metadata_version = take_part(&parts);
    shown->json = take_part(&parts);
    return NULL;
}
