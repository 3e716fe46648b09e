/* What a handler works with. */
#pragma once

#include "postern/auth/context.h"
#include "postern/base/json.h"
#include "postern/base/json_writer.h"
#include "postern/http/exchange.h"

/* A JSON object from the caller, and its place in the body for error messages: "" or "name.". */
struct fields {
    json_t *object; /* NULL reads as empty */
    const char *prefix;
};

struct request {
    struct exchange *http;
    const struct route *route; /* NULL if none matched */
    const struct surface *surface;
    const char *id;
    struct ctx *ctx;

    /* Decoded, for form_value(). */
    struct headers path, query;
    /* Read after access is granted. */
    struct fields body;
    /* The caller's own session, where the route's access rule found one. */
    struct session *session;
    struct session_credential {
        const char *token;
        bool from_cookie;
    } credential;

    /* The members of the reply: an object is already open. */
    struct buf reply;
    unsigned status; /* 200 unless the handler says otherwise */

    bool admitted;
    bool rate_counted; /* an access rule may be run again, and must not count twice */
    /* Set by an access rule, to run the handler there and not on its route's lane. */
    enum lane detour;
    bool captcha_passed;
};

/* A handler may be run more than once (see `run_again`), so it does nothing outside the database
 * before its commit. An access rule runs until it has passed once, and cannot see the body. */
typedef const struct error *handler(struct request *req);

struct route {
    const char *method, *path, *access_name;
    handler *access;
    enum lane lane;
    handler *handle;
};

/* The manners of a family of paths. */
struct surface {
    /* Runs first, once, also for unknown paths. It may fail, or answer with reply_raw. Optional. */
    handler *greet;
    /* The handler reads the body itself: it is not JSON. */
    bool raw_body;
    /* Given the handler's open object, these finish the reply. */
    void (*succeed)(struct request *req);
    void (*fail)(struct request *req, const struct error *err);
};

#define ROUTE(method, path, access, lane, handle)
#define ACCESS(name) fallible access_##name(struct request *req);
#define SURFACE(prefix, surface_name)
#include "routes.def"
#undef ROUTE
#undef ACCESS
#undef SURFACE

/* Several rows may share a handler or a surface, so these repeat. */
/* NOLINTBEGIN(readability-redundant-declaration) */
#define ROUTE(method, path, access, lane, handle) fallible handle(struct request *req);
#define ACCESS(name)
#define SURFACE(prefix, surface_name) extern const struct surface surface_name;
#include "routes.def"
#undef ROUTE
#undef ACCESS
#undef SURFACE
/* NOLINTEND(readability-redundant-declaration) */

extern const struct route routes[];
extern const size_t route_count;

/* Sets the request's surface, and then its route, path and query. */
const struct surface *surface_of(const char *path);
fallible route_request(struct request *req);

/* Answers with something other than the surface's envelope. `content_type` may be NULL. */
void reply_raw(struct request *req, unsigned status, const char *content_type, struct bytes body);
void reply_header(struct request *req, const char *name, const char *value);

/* Parts of Stytch's envelope, for other surfaces to build on. */
void stytch_succeed(struct request *req);
void stytch_fail(struct request *req, const struct error *err);

/* Reads HTTP Basic credentials. False if the Authorization header holds none. */
bool basic_credentials(const struct request *req, const char **name, const char **password);
