#include "postern/auth/user_show.h"

#include "postern/auth/metadata.h"
#include "postern/auth/user_view.h"
#include "postern/auth/users.h"
#include "postern/base/cache.h"

struct source {
    int64_t seq, version;
};

/* By reference: a struct source, then the metadata's version and the JSON as parts. The cache's own
 * versions are not used, since it is the entry that says which row to ask. */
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

    buf_add_n(&entry, &(struct source){user->seq, user->version}, sizeof(struct source));
    buf_add_part(&entry, shown->metadata_version);
    buf_add_part(&entry, shown->json);
    cache_put(rendered, bytes_of(reference), 0, buf_bytes(&entry), until);
    return NULL;
}

const struct error *user_show(struct ctx *ctx, const char *reference, struct shown_user *shown)
{
    struct source source;
    struct bytes entry;
    int64_t version;

    if (!cache_get(rendered, bytes_of(reference), 0, &entry))
        return render(ctx, reference, shown);
    memcpy(&source, entry.data, sizeof source);
    TRY(store_user_version(&ctx->db, source.seq, &version));
    if (version != source.version)
        return render(ctx, reference, shown);

    struct bytes parts = {entry.data + sizeof source, entry.size - sizeof source};
    shown->metadata_version = take_part(&parts);
    shown->json = take_part(&parts);
    return NULL;
}
