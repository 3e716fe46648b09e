/* What the routes that read and write metadata share, whichever vendor's names they use. */
#pragma once

#include "postern/auth/users.h"
#include "request.h"

/* Makes the patch conditional on the request's If-Match, if it has one. */
fallible request_if_match(const struct request *req, enum user_view view,
                          struct metadata_patch *patch);

/* The ETag header, from a metadata version or from the user. */
void reply_etag(struct request *req, const char *version);
void reply_version(struct request *req, const struct user *user, enum user_view view);

/* A merge patch of the members that `names` gives for each bag. A null one empties its bag. */
struct metadata_patch fields_metadata(struct fields from, const char *const names[BAGS]);

/* Answers with user_id, the bags and their ETag. */
fallible show_metadata(struct request *req, const char *reference, enum user_view view);

/* Applies the patch under If-Match, and answers with the new ETag. */
fallible patch_metadata(struct request *req, const char *reference, struct metadata_patch patch,
                        enum user_view view, struct user **user);
