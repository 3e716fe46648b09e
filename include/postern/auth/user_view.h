/* Stytch's user object. */
#pragma once

#include "postern/auth/context.h"
#include "postern/base/json_writer.h"

enum user_view {
    /* For whatever may reach a browser: browser routes, and login and session replies. */
    VIEW_SHARED,
    /* With private_metadata. */
    VIEW_FULL,
};

static inline bool view_shows_bag(enum user_view view, enum bag bag)
{
    return bag != BAG_PRIVATE || view == VIEW_FULL;
}

void put_user(struct buf *out, const char *key, const struct user *user, enum user_view view);

/* The same members, in the object that is open. */
void put_user_members(struct buf *out, const struct user *user, enum user_view view);

/* The bags alone. */
void put_bags(struct buf *out, const struct user *user, enum user_view view);

/* One of the user object's lists, such as "emails". */
void put_factor_list(struct buf *out, const struct user *user, enum factor_kind kind);

/* One item of such a list. */
void put_factor(struct buf *out, const char *key, const struct factor *factor);

/* Until when a view rendered now may be reused at the same version: for a minute, or less if a lock
 * or an enrolment runs out before that. */
int64_t user_view_good_until(const struct user *user);
