/* Requests through the dispatcher, into a real database.
 *
 * Each part of the input is one request: "METHOD target", header lines, an empty line and a body.
 * The right credentials are added unless it has its own. $name stands for the last string of that
 * name in a reply or a message, so that one request can use what another made. $email and $phone
 * start as addresses that no one has, and $secret is the project's. FUZZ_LOG=1 logs each request.
 */
#include <unistd.h>

#include "fuzz.h"
#include "postern/api/api.h"
#include "postern/auth/project.h"
#include "postern/base/buf.h"
#include "postern/base/clock.h"
#include "postern/base/config.h"
#include "postern/base/encoding.h"
#include "postern/base/text.h"
#include "postern/outbound/outbox.h"

#define MAX_REQUESTS 12
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyz_"

static void remember(json_t *known, json_t *value)
{
    const char *key;
    json_t *member;
    size_t i;

    json_array_foreach(value, i, member)
        remember(known, member);
    json_object_foreach(value, key, member) {
        if (*or_empty(json_as_text(member)))
            json_object_set(known, key, member);
        remember(known, member);
    }
}

static void remember_message(json_t *known)
{
    struct strings messages = {0};
    const char *token;

    REQUIRE_OK(outbox_recent(1, &messages));
    if (!messages.count)
        return;
    remember(known, json_read_stored(messages.items[0]));
    if ((token = strstr(or_empty(json_text(known, "link")), "&token=")))
        json_object_set_new(known, "token", json_string(token + strlen("&token=")));
    REQUIRE(unlink(config_data_path(OUTBOX_FILE)) == 0);
}

static struct bytes expand(struct bytes request, const json_t *known)
{
    const char *text = (const char *)request.data;
    struct buf out = {0};

    for (size_t i = 0; i < request.size && out.size < MAX_BODY_BYTES / 2; i++) {
        size_t length = text[i] == '$' ? strspn(text + i + 1, NAME_CHARACTERS) : 0;
        const char *value = length ? json_text(known, copy_n(text + i + 1, length)) : NULL;

        buf_add_n(&out, value ? value : text + i, value ? strlen(value) : 1);
        i += value ? length : 0;
    }
    return buf_bytes(&out);
}

/* The next line, up to what the HTTP library would not let through. */
static char *take_line(struct bytes *rest)
{
    const char *text = (const char *)rest->data, *end = memchr(text, '\n', rest->size);
    size_t taken = end ? (size_t)(end - text) + 1 : rest->size;

    *rest = (struct bytes){rest->data + taken, rest->size - taken};
    return copy_n(text, strcspn(text, "\r\n"));
}

/* Ends `text` at the separator, and returns what came after it. */
static char *cut(char *text, char separator)
{
    char *rest = strchrnul(text, separator);

    if (*rest)
        *rest++ = '\0';
    return rest;
}

static void add_default(struct exchange *exchange, const char *name, const char *value)
{
    if (!header_value(exchange->headers, name))
        header_add(&exchange->headers, name, value);
}

static void add_credentials(struct exchange *exchange, const json_t *known)
{
    const char *token = or_empty(json_text(known, "session_token"));
    const char *pair = starts_with(exchange->path, "/sdk/")
                           ? format("%s:%s", project()->public_token, token)
                           : format("%s:%s", project()->id, project()->secret);

    add_default(exchange, "Authorization", format("Basic %s", base64_encode(bytes_of(pair))));
    add_default(exchange, "Origin", "http://localhost:3000");
    add_default(exchange, "Cookie", or_empty(json_text(known, "cookie")));
    add_default(exchange, "X-Postern-Console", "1");
}

static struct exchange *exchange_of(struct bytes request, const json_t *known)
{
    struct exchange *exchange = NEW(struct exchange);
    char *line = take_line(&request), *target = cut(line, ' ');

    exchange->method = line;
    exchange->path = target;
    exchange->query = cut(target, '?');
    while (*(line = take_line(&request))) {
        const char *value = cut(line, ':');

        header_add(&exchange->headers, line, value + strspn(value, " "));
    }
    add_credentials(exchange, known);
    exchange->body = request;
    exchange->client_address = "127.0.0.1";
    exchange->started_us = clock_elapsed_us();
    return exchange;
}

static void check_reply(const struct exchange *exchange, json_t *known)
{
    const char *cookie = header_value(exchange->reply_headers, "Set-Cookie");

    REQUIRE(exchange->status >= 200 && exchange->status < 500);
    for (size_t i = 0; i < exchange->reply_headers.count; i++)
        REQUIRE(!strpbrk(exchange->reply_headers.items[i].value, "\r\n"));
    if (cookie)
        json_object_set_new(known, "cookie", json_stringn(cookie, strcspn(cookie, ";")));
    if (!strstr(or_empty(exchange->content_type), "json"))
        return;

    json_t *reply = json_read_stored(copy_n(exchange->reply.data, exchange->reply.size));
    const json_t *data = json_object_get(reply, "data");
    REQUIRE(reply);
    REQUIRE(!json_object_get(data, "private_metadata"));
    REQUIRE(!json_object_get(json_object_get(data, "user"), "private_metadata"));
    remember(known, reply);
}

void fuzz_request(struct bytes input)
{
    static unsigned inputs;
    struct store *store = project_context()->db.store;
    json_t *known =
        json_pack("{ss ss}", "secret", project()->secret, "public_token", project()->public_token);

    json_object_set_new(known, "email", json_string(format("u%u@example.com", ++inputs)));
    json_object_set_new(known, "phone", json_string(format("+1202%07u", inputs % 10000000)));
    for (int i = 0; i < MAX_REQUESTS && input.size; i++) {
        struct exchange *exchange = exchange_of(expand(next_part(&input), known), known);

        /* It reads the HTTP server's own counts, and there is no server. */
        if (path_match("/metrics", exchange->path, NULL))
            continue;
        while (!exchange->status)
            exchange->lane = api_handle(store, exchange);
        check_reply(exchange, known);
        remember_message(known);
    }
}
