/* A request's life inside libmicrohttpd: reading it, handing it to a lane, sending the reply.
 *
 * An event loop works in rounds: it reads every request that is ready, then handles them all, then
 * sends the replies. Each stage stays in the processor's cache, the handlers can share a read
 * transaction, and a client with many connections is woken once. */
#include <stdlib.h>
#include <strings.h>
#include <sys/queue.h>

#include "internal.h"
#include "postern/base/buf.h"
#include "postern/base/clock.h"
#include "postern/base/config.h"
#include "postern/base/encoding.h"

/* The bodies of all requests in progress, together. Small ones, as nearly all are, always fit, so
 * that a stranger who holds the budget stops no login. */
#define BODY_BUDGET (32 * MIB)
#define SMALL_BODY (16 * KIB)

struct request {
    struct exchange exchange;
    struct arena *arena;
    struct http_server *server;
    struct loop *loop;
    struct MHD_Connection *handle;
    struct connection *connection;
    struct buf body;
    size_t buffered; /* its share of the budget */
    enum {
        ARRIVING,
        WAITING_FOR_ROUND,
        HANDLED
    } stage;
    TAILQ_ENTRY(request) in_round;
    enum lane next_lane; /* if it was handled but not answered */
    struct job job;
};

static _Thread_local TAILQ_HEAD(, request) next_round;

void *on_request_line(void *argument, const char *target, struct MHD_Connection *handle)
{
    struct http_server *server = argument;
    struct arena *arena = arena_new();

    arena_use(arena);

    /* The library's own decoding would cut the path at %00 and turn %2F into a separator. */
    struct request *request = NEW(struct request);
    const char *mark = strchrnul(or_empty(target), '?');
    request->exchange.path = target ? copy_n(target, (size_t)(mark - target)) : "";
    request->exchange.query = *mark ? copy(mark + 1) : "";
    request->exchange.started_us = clock_elapsed_us();
    request->exchange.server = server;
    request->arena = arena;
    request->server = server;
    request->loop = loop_current();
    request->handle = handle;
    request->connection =
        MHD_get_connection_info(handle, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
    connection_allow(request->connection, config->server_request_timeout_seconds);
    server->requests++;
    return request;
}

void on_request_end(void *argument, struct MHD_Connection *handle, void **context,
                    enum MHD_RequestTerminationCode reason)
{
    struct http_server *server = argument;
    struct request *request = *context;

    (void)handle;
    (void)reason;
    if (!request)
        return;
    *context = NULL;
    if (request->stage == WAITING_FOR_ROUND)
        TAILQ_REMOVE(&next_round, request, in_round);
    connection_allow(request->connection, config->server_idle_timeout_seconds);
    if (request->buffered)
        server->buffered_bytes -= request->buffered;
    arena_use(NULL);
    arena_free(request->arena);
    server->requests--;
}

static enum MHD_Result collect_header(void *headers, enum MHD_ValueKind kind, const char *name,
                                      const char *value)
{
    (void)kind;
    header_add(headers, name, or_empty(value));
    return MHD_YES;
}

/* A proxy in front might read an ambiguous request's length differently, and so let a second
 * request ride inside it. The library does not refuse these by itself. */
static fallible check_framing(struct headers headers)
{
    size_t length_headers = 0;

    for (size_t i = 0; i < headers.count; i++) {
        const struct header *header = &headers.items[i];
        int64_t length;

        if (strpbrk(header->name, " \t"))
            return FAILF(bad_request, "A header's name has a space in it or before its colon.");
        if (strcasecmp(header->name, "Transfer-Encoding") == 0) {
            length_headers++;
            if (strcasecmp(header->value, "chunked") != 0)
                return FAILF(bad_request, "The only Transfer-Encoding understood is chunked.");
        } else if (strcasecmp(header->name, "Content-Length") == 0) {
            length_headers++;
            if (integer_parse(header->value, &length) && length > (int64_t)MAX_BODY_BYTES)
                return FAIL(request_too_large);
        }
    }
    if (length_headers > 1)
        return FAILF(bad_request, "Send one Content-Length or one Transfer-Encoding, not several.");
    return NULL;
}

static fallible buffer_body(struct request *request, const char *data, size_t size)
{
    size_t total = request->body.size + size;

    if (total > MAX_BODY_BYTES)
        return FAIL(request_too_large);
    if (total > SMALL_BODY) {
        request->buffered += size;
        if (atomic_fetch_add(&request->server->buffered_bytes, size) + size > BODY_BUDGET)
            return FAIL_BECAUSE(server_busy, "too many large request bodies at once");
    }
    buf_add_n(&request->body, data, size);
    return NULL;
}

static enum MHD_Result send_reply(struct request *request)
{
    const struct exchange *exchange = &request->exchange;
    struct MHD_Response *response = MHD_create_response_from_buffer(
        exchange->reply.size, (void *)exchange->reply.data, MHD_RESPMEM_PERSISTENT);

    if (!response)
        return MHD_NO;
    if (exchange->content_type)
        MHD_add_response_header(response, "Content-Type", exchange->content_type);
    /* The library refuses a header with a line break in it. */
    for (size_t i = 0; i < exchange->reply_headers.count; i++)
        MHD_add_response_header(response, exchange->reply_headers.items[i].name,
                                exchange->reply_headers.items[i].value);
    if (request->server->draining)
        MHD_add_response_header(response, "Connection", "close");

    enum MHD_Result result = MHD_queue_response(request->handle, exchange->status, response);
    MHD_destroy_response(response);
    connection_allow(request->connection, config->server_request_timeout_seconds);
    return result;
}

static enum lane call_handler(struct request *request)
{
    const struct http_options *options = &request->server->options;

    return options->handler(options->application, &request->exchange);
}

static void resume(struct request *request)
{
    struct http_server *server = request->server;

    /* From here on the request is the event loop's, and may be gone. */
    loop_resume(request->loop, request->handle);
    server->suspended--;
}

static void run_in_lane(void *argument)
{
    struct request *request = argument;

    arena_use(request->arena);
    request->next_lane = call_handler(request);
    arena_use(NULL);
    resume(request);
}

static void refuse_as_busy(struct request *request, const char *why)
{
    request->exchange.refusal = FAIL_BECAUSE(server_busy, "%s", why);
    call_handler(request);
}

static enum MHD_Result move_to_lane(struct request *request, enum lane lane)
{
    struct http_server *server = request->server;

    /* Counted before the flag is read, so that http_stop cannot miss a suspension. */
    server->suspended++;
    if (server->lanes_closed) {
        server->suspended--;
        refuse_as_busy(request, "the server is stopping");
        return send_reply(request);
    }

    request->exchange.lane = lane;
    request->job = (struct job){.run = run_in_lane, .argument = request};
    connection_allow(request->connection, 0);
    MHD_suspend_connection(request->handle);
    if (!pool_submit(server->lanes[lane], &request->job)) {
        refuse_as_busy(request, format("the %s lane is full", lane_names[lane]));
        resume(request);
    }
    return MHD_YES;
}

static enum MHD_Result begin(struct request *request, const char *method)
{
    struct exchange *exchange = &request->exchange;

    exchange->method = method;
    MHD_get_connection_values(request->handle, MHD_HEADER_KIND, collect_header, &exchange->headers);
    exchange->client_address =
        client_address(request->server, request->connection, exchange->headers);
    exchange->refusal = check_framing(exchange->headers);
    if (!exchange->refusal)
        return MHD_YES;

    /* A reply at this point makes the library close the connection, which is what we want. */
    request->connection->unread_input = true;
    call_handler(request);
    return send_reply(request);
}

/* Left without a reply, the library visits its other ready connections and then calls again. */
static enum MHD_Result wait_for_round(struct request *request)
{
    request->exchange.body = buf_bytes(&request->body);
    request->stage = WAITING_FOR_ROUND;
    if (TAILQ_EMPTY(&next_round))
        TAILQ_INIT(&next_round);
    TAILQ_INSERT_TAIL(&next_round, request, in_round);
    return MHD_YES;
}

static void run_round(const struct http_options *options)
{
    options->begin_round(options->application);
    for (struct request *request; (request = TAILQ_FIRST(&next_round));) {
        TAILQ_REMOVE(&next_round, request, in_round);
        arena_use(request->arena);
        request->next_lane = call_handler(request);
        request->stage = HANDLED;
    }
    options->end_round(options->application);
}

enum MHD_Result on_request(void *argument, struct MHD_Connection *handle, const char *path,
                           const char *method, const char *version, const char *data, size_t *size,
                           void **context)
{
    struct request *request = *context;
    struct exchange *exchange = &request->exchange;

    (void)argument;
    (void)handle;
    (void)path;
    (void)version;
    loop_note_progress(request->loop);
    arena_use(request->arena);
    if (!exchange->method)
        return begin(request, method);
    if (*size) {
        /* No reply can be sent in mid-upload, so the rest of a refused body is thrown away. */
        if (!exchange->refusal)
            exchange->refusal = buffer_body(request, data, *size);
        *size = 0;
        return MHD_YES;
    }
    if (request->stage == ARRIVING)
        return wait_for_round(request);
    if (request->stage == WAITING_FOR_ROUND) {
        run_round(&request->server->options);
        arena_use(request->arena);
    }
    return exchange->status ? send_reply(request) : move_to_lane(request, request->next_lane);
}
