/* Showing a user to the backend. */
#pragma once

#include "postern/auth/context.h"

void user_show_start(void);
void user_show_stop(void);

struct shown_user {
    const char *json, *metadata_version; /* both in VIEW_FULL */
};

/* `reference` is an id or an external id. The user's version is always read from the database.
 * While it is the same, what was rendered is reused for up to a minute. */
fallible user_show(struct ctx *ctx, const char *reference, struct shown_user *shown);
