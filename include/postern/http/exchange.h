/* One request and its reply. Both live in the exchange's arena, which is current whenever the
 * handler runs. */
#pragma once

#include "postern/base/base.h"

#define MAX_BODY_BYTES MIB

/* Where a handler runs. Each lane but the first is a pool with a bounded queue of its own, so that
 * one kind of slow work cannot crowd out another. */
enum lane {
    LANE_LOOP,     /* the event loop: reads that take microseconds */
    LANE_STORE,    /* waits for the database, and for nothing else */
    LANE_PASSWORD, /* waits for a password hash */
    LANE_SEARCH,   /* may read the whole database */
    LANE_OUTBOUND, /* waits for another server */
    LANE_READ,     /* a read too slow for the loop, which must not wait behind writers */
    LANES
};
extern const char *const lane_names[LANES];

struct header {
    const char *name, *value;
};

struct headers {
    struct header *items;
    size_t count;
};

struct exchange {
    /* The request, as sent: none of it is decoded or known to be UTF-8. */
    const char *method, *path;
    const char *query; /* "" when there is none */
    struct headers headers;
    struct bytes body;
    const char *client_address; /* past any trusted proxies */
    int64_t started_us;

    /* When set, the request is broken or its lane is full, and the handler must answer with this.
     */
    const struct error *refusal;
    enum lane lane;
    const struct http_server *server;
    void *state; /* the handler's own */

    /* The reply. It is sent once the handler returns with a status set. */
    unsigned status;
    const char *content_type; /* may be NULL */
    struct bytes reply;
    struct headers reply_headers;
};

/* These return NULL when there is none. Header names match in any case. */
const char *header_value(struct headers headers, const char *name);
const char *cookie_value(const struct exchange *exchange, const char *name);

void header_add(struct headers *headers, const char *name, const char *value);

/* Decodes a query string or a form body. False if any part is not valid: see percent_decode. */
bool form_parse(const char *text, struct headers *pairs);
const char *form_value(struct headers pairs, const char *name);

/* Matches a path against a pattern such as /v1/users/{user_id}, and decodes what the braces stand
 * for. The path's escapes must be valid. `captures` may be NULL. */
bool path_match(const char *pattern, const char *path, struct headers *captures);
