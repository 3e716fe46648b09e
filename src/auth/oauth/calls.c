#include "calls.h"

#include <pthread.h>
#include <stdlib.h>
#include <time.h>

#include "postern/auth/oauth.h"
#include "postern/base/cache.h"
#include "postern/base/json_writer.h"
#include "postern/base/text.h"

#define MAX_REPLY (256 * KIB)
#define MAX_CALLS_AT_ONCE 8
#define PATIENCE_SECONDS 2
#define DOCUMENT_LIFETIME HOURS
#define PAUSE_AFTER_FAILURE (10 * SECONDS)
#define MAX_DOCUMENTS 512
#define MAX_ECHOED 200

struct line {
    size_t calls, ended; /* now, and ever */
    bool silent; /* nothing has been answered since a call, or a wait for one, ran out of time */
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t call_ended = PTHREAD_COND_INITIALIZER;
static struct line *lines; /* by the provider's index */

/* Discovery documents and key sets, as they were sent. */
static struct cache *documents;

void oauth_calls_start(void)
{
    if (!provider_count())
        return;
    lines = heap_alloc(provider_count() * sizeof *lines);
    documents = cache_new(MAX_DOCUMENTS, MAX_DOCUMENTS * MAX_REPLY / 4);
}

void oauth_calls_stop(void)
{
    free(lines);
    cache_free(documents);
    lines = NULL;
    documents = NULL;
}

/* With the lock held. False if no call of the line ends for PATIENCE_SECONDS. */
static bool wait_for_an_end(const struct line *line)
{
    size_t ended = line->ended;
    struct timespec deadline;

    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += PATIENCE_SECONDS;
    while (line->ended == ended && pthread_cond_timedwait(&call_ended, &lock, &deadline) == 0)
        continue;
    return line->ended != ended;
}

/* A burst waits its turn, but a thread that waits is as lost to the lane as one that calls. So no
 * one waits for a provider that has gone silent. */
static bool take_turn(struct line *line)
{
    pthread_mutex_lock(&lock);
    while (line->calls == MAX_CALLS_AT_ONCE && !line->silent)
        if (!wait_for_an_end(line))
            line->silent = true;

    bool taken = line->calls < MAX_CALLS_AT_ONCE;
    line->calls += taken;
    pthread_mutex_unlock(&lock);
    return taken;
}

static void end_turn(struct line *line, bool answered)
{
    pthread_mutex_lock(&lock);
    line->calls--;
    line->ended++;
    line->silent = !answered;
    pthread_cond_broadcast(&call_ended);
    pthread_mutex_unlock(&lock);
}

const struct error *provider_unavailable(const struct provider *provider, const char *pattern, ...)
{
    struct error *err = FAILF(oauth_provider_unavailable,
                              "%s is not answering as it should. Try again in a moment, or sign in "
                              "another way.",
                              provider->label);
    va_list args;

    va_start(args, pattern);
    err->cause = format("oauth.%s: %s", provider->name, vformat(pattern, args));
    va_end(args);
    return err;
}

static fallible fetch(const struct provider *provider, const char *what, struct http_call *call,
                      struct http_reply *reply)
{
    struct line *line = &lines[provider->index];

    call->timeout = provider->settings->oauth_timeout_seconds * SECONDS;
    call->max_reply_bytes = MAX_REPLY;
    http_call_header(call, "Accept", "application/json");
    if (!take_turn(line))
        return provider_unavailable(provider, "%d calls are still unanswered", MAX_CALLS_AT_ONCE);

    const struct error *err = http_fetch(call, reply);
    end_turn(line, !err);
    if (err)
        return provider_unavailable(provider, "%s: %s", what, error_text(err));
    if (reply->status >= 500 || reply->status == 429)
        return provider_unavailable(provider, "%s answered %u", what, reply->status);
    return NULL;
}

static json_t *json_or_null(struct bytes text)
{
    json_t *value;

    return json_read("A reply", text, &value) ? NULL : value;
}

const struct error *provider_call(const struct provider *provider, const char *what,
                                  struct http_call *call, unsigned *status, json_t **reply)
{
    struct http_reply raw = {0};

    TRY(fetch(provider, what, call, &raw));
    *status = raw.status;
    *reply = json_or_null(raw.body);
    return NULL;
}

const struct error *provider_read(const struct provider *provider, const char *what,
                                  struct http_call *call, json_t **reply)
{
    unsigned status = 0;

    TRY(provider_call(provider, what, call, &status, reply));
    if (status == 200 && *reply)
        return NULL;
    return provider_unavailable(provider, "%s answered %u%s", what, status,
                                *reply ? "" : ", and not in JSON");
}

static struct bytes document_key(const struct provider *provider, const char *name)
{
    return bytes_of(format("%s %s", provider->name, name));
}

static json_t *recall(const struct provider *provider, const char *name)
{
    struct bytes text;

    return cache_get(documents, document_key(provider, name), 0, &text) ? json_or_null(text) : NULL;
}

static void remember(const struct provider *provider, const char *name, const json_t *document,
                     int64_t lifetime)
{
    cache_put(documents, document_key(provider, name), 0, bytes_of(json_write(document)),
              clock_now() + lifetime);
}

static const char *without_last_slash(const char *url)
{
    size_t length = strlen(url);

    return copy_n(url, length - (length && url[length - 1] == '/'));
}

static bool lists(const json_t *array, const char *text)
{
    for (size_t i = 0; i < json_array_size(array); i++)
        if (equal(json_as_text(json_array_get(array, i)), text))
            return true;
    return false;
}

static fallible fill_in(const struct provider *provider, const json_t *document, const char *member,
                        const char **url)
{
    if (*url)
        return NULL;
    *url = json_text(document, member);
    if (*url && provider_url_is_safe(*url))
        return NULL;
    return provider_unavailable(provider, "discovery gave no usable https URL as %s", member);
}

static fallible apply_discovery(const struct provider *provider, const json_t *document,
                                struct endpoints *urls)
{
    const char *issuer = or_empty(json_text(document, "issuer"));
    const json_t *methods = json_object_get(document, "token_endpoint_auth_methods_supported");

    if (!equal(without_last_slash(issuer), without_last_slash(urls->issuer)) &&
        !(provider->kind->tenants && strstr(issuer, TENANT_PLACEHOLDER)))
        return provider_unavailable(provider, "discovery names the issuer \"%s\", not %s",
                                    text_printable(issuer, MAX_ECHOED), urls->issuer);
    urls->issuer = issuer;
    if (json_array_size(methods))
        urls->basic_auth = lists(methods, "client_secret_basic");
    TRY(fill_in(provider, document, "authorization_endpoint", &urls->authorize));
    TRY(fill_in(provider, document, "token_endpoint", &urls->token));
    if (json_text(document, "userinfo_endpoint"))
        TRY(fill_in(provider, document, "userinfo_endpoint", &urls->userinfo));
    return fill_in(provider, document, "jwks_uri", &urls->jwks);
}

const struct error *provider_endpoints(const struct provider *provider, struct endpoints *endpoints)
{
    *endpoints = provider->endpoints;
    if (!provider->discover)
        return NULL;

    json_t *document = recall(provider, "discovery");
    if (document)
        return apply_discovery(provider, document, endpoints);

    struct http_call call = {
        .url = format("%s/.well-known/openid-configuration", without_last_slash(endpoints->issuer)),
    };
    TRY(provider_read(provider, "discovery", &call, &document));
    TRY(apply_discovery(provider, document, endpoints));
    remember(provider, "discovery", document, DOCUMENT_LIFETIME);
    return NULL;
}

static fallible fetch_keys(const struct provider *provider, const struct endpoints *endpoints,
                           json_t **keys)
{
    struct http_call call = {.url = endpoints->jwks};

    TRY(provider_read(provider, "the key set", &call, keys));
    if (!json_is_array(json_object_get(*keys, "keys")))
        return provider_unavailable(provider, "the key set has no list of keys");
    remember(provider, "keys", *keys, DOCUMENT_LIFETIME);
    remember(provider, "recent keys", *keys, MINUTES);
    return NULL;
}

const struct error *provider_keys(const struct provider *provider,
                                  const struct endpoints *endpoints, enum key_age age,
                                  bool for_anyone, json_t **keys, bool *fetched)
{
    *keys = age == KEYS_NEW ? NULL : recall(provider, age == KEYS_CACHED ? "keys" : "recent keys");
    *fetched = !*keys;
    if (*keys)
        return NULL;
    if (for_anyone && recall(provider, "failure of keys"))
        return provider_unavailable(provider, "the key set could not be fetched a moment ago");

    const struct error *err = fetch_keys(provider, endpoints, keys);
    if (err)
        remember(provider, "failure of keys", json_object(), PAUSE_AFTER_FAILURE);
    return err;
}
