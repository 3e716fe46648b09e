/* From an exchange to a handler and back: route, check access, change lane, run, answer, log. */
#include <inttypes.h>

#include "metrics.h"
#include "postern/api/api.h"
#include "postern/api/console.h"
#include "postern/base/clock.h"
#include "postern/base/config.h"
#include "postern/base/id.h"
#include "postern/base/log.h"
#include "postern/base/text.h"
#include "request.h"

/* A longer body takes too long to parse on an event loop. */
#define MAX_LOOP_BODY (8 * KIB)
#define MAX_RUNS 8
#define TYPICAL_REPLY (4 * KIB)
#define MAX_LOGGED_PATH 200
#define MAX_USER_AGENT 512

void reply_raw(struct request *req, unsigned status, const char *content_type, struct bytes body)
{
    req->http->status = status;
    req->http->content_type = content_type;
    req->http->reply = body;
}

void reply_header(struct request *req, const char *name, const char *value)
{
    header_add(&req->http->reply_headers, name, value);
}

static struct request *new_request(struct store *store, struct exchange *exchange)
{
    struct request *req = NEW(struct request);
    const char *user_agent = header_value(exchange->headers, "User-Agent");

    req->http = exchange;
    req->surface = surface_of(exchange->path);
    req->id = id_new("request-id");
    req->ctx = NEW(struct ctx);
    req->ctx->db.store = store;
    req->ctx->client.ip_address = exchange->client_address;
    req->ctx->client.user_agent = user_agent ? text_printable(user_agent, MAX_USER_AGENT) : NULL;
    return req;
}

static fallible read_body(struct request *req)
{
    req->body = (struct fields){.prefix = ""};
    if (!req->http->body.size || req->surface->raw_body)
        return NULL;
    TRY(json_read("The request body", req->http->body, &req->body.object));
    return json_is_object(req->body.object)
               ? NULL
               : FAILF(bad_request, "The request body must be a JSON object.");
}

static void open_reply(struct request *req)
{
    req->reply = (struct buf){0};
    buf_reserve(&req->reply, TYPICAL_REPLY);
    put_object(&req->reply, NULL);
}

static bool body_is_too_long_here(const struct request *req)
{
    return req->http->lane == LANE_LOOP && req->http->body.size > MAX_LOOP_BODY;
}

/* Access is checked on the event loop where it can be, so that strangers fill no queue. */
static fallible run(struct request *req)
{
    bool on_loop = req->http->lane == LANE_LOOP;

    req->ctx->db.must_not_wait = on_loop;
    req->ctx->db.must_not_write = req->http->lane == LANE_READ;
    if (!req->admitted)
        TRY(req->route->access(req));
    req->admitted = true;
    if ((on_loop && req->route->lane != LANE_LOOP) || body_is_too_long_here(req))
        return error_run_again();

    TRY(read_body(req));
    open_reply(req);
    req->status = 200;
    return req->route->handle(req);
}

/* Whether `run_again` takes the request to another lane. */
static bool may_move(const struct request *req)
{
    return req->http->lane == LANE_LOOP ||
           (req->http->lane == LANE_READ && req->route->lane == LANE_LOOP);
}

static fallible run_until_settled(struct request *req)
{
    size_t header_count = req->http->reply_headers.count;
    const struct error *err = run(req);

    for (int runs = 1; err && err->run_again; runs++) {
        req->http->reply_headers.count = header_count;
        if (may_move(req) || runs == MAX_RUNS)
            break;
        err = run(req);
    }
    return err;
}

/* The query is left out: it may hold a token. */
static void log_request(const struct request *req, const struct error *err, int64_t micros)
{
    const struct exchange *http = req->http;
    struct log_field fields[] = {
        {"id", .text = req->id},
        {"client", .text = http->client_address},
        {"method", .text = http->method},
        {"path", .text = copy_n(http->path, strnlen(http->path, MAX_LOGGED_PATH))},
        {"status", .number = http->status},
        {"micros", .number = micros},
        {"error", .text = err ? error_catalogue[err->type].name : NULL},
        {"cause", .text = err ? err->cause : NULL},
    };
    size_t count = COUNT(fields) - (!err ? 2 : !err->cause);

    log_fields(http->status >= 500 ? LOG_ERROR : LOG_INFO, "request", fields, count);
}

static void answer(struct request *req, const struct error *err)
{
    if (err) {
        open_reply(req);
        if (err->retry_after)
            reply_header(req, "Retry-After", format("%" PRId64, err->retry_after));
        req->surface->fail(req, err);
    } else if (!req->http->status) {
        req->surface->succeed(req);
    }
    if (!header_value(req->http->reply_headers, "Cache-Control"))
        reply_header(req, "Cache-Control", "no-store");

    int64_t micros = clock_elapsed_us() - req->http->started_us;
    metrics_count(req->route, req->http->status, micros);
    if (config->log_requests || req->http->status >= 500)
        log_request(req, err, micros);
}

static fallible receive(struct request *req)
{
    if (!console_allows(req->http))
        return FAILF(route_not_found, "There is no route %s at this address.",
                     text_printable(req->http->path, MAX_LOGGED_PATH));
    if (req->surface->greet)
        TRY(req->surface->greet(req));
    return req->http->status || req->http->refusal ? NULL : route_request(req);
}

static enum lane waiting_lane(const struct request *req, const struct error *why)
{
    if (req->detour)
        return req->detour;
    if (req->route->lane != LANE_LOOP)
        return req->route->lane;
    return why->for_disk || body_is_too_long_here(req) ? LANE_READ : LANE_STORE;
}

enum lane api_handle(void *store, struct exchange *exchange)
{
    struct request *req = exchange->state;
    const struct error *err = NULL;

    if (!req) {
        exchange->state = req = new_request(store, exchange);
        err = receive(req);
    }
    if (!err && !exchange->status)
        err = exchange->refusal ? exchange->refusal : run_until_settled(req);
    if (err && err->run_again && req->route && may_move(req))
        return waiting_lane(req, err);
    answer(req, err);
    return exchange->lane;
}
