/* Calling a provider. Each gets at most half of the outbound lane, so that one which hangs holds up
 * no other. Every failure to get an answer is oauth_provider_unavailable, with a cause. */
#pragma once

#include "postern/base/json.h"
#include "postern/outbound/http_client.h"
#include "provider.h"

NEVER_NULL PRINTF_LIKE(2, 3) const
    struct error *provider_unavailable(const struct provider *provider, const char *pattern, ...);

/* `what` names the endpoint for the log. A status under 500 is an answer, and then `reply` is NULL
 * if the body is not JSON. */
fallible provider_call(const struct provider *provider, const char *what, struct http_call *call,
                       unsigned *status, json_t **reply);

/* The same, where only a 200 with JSON will do. */
fallible provider_read(const struct provider *provider, const char *what, struct http_call *call,
                       json_t **reply);

/* The provider's own, filled in by discovery if it has an issuer for that. */
fallible provider_endpoints(const struct provider *provider, struct endpoints *endpoints);

enum key_age {
    KEYS_CACHED, /* up to an hour old */
    KEYS_RECENT, /* up to a minute old */
    KEYS_NEW,
};

/* The JWK set. `fetched` says whether it came from the provider just now. `for_anyone` is for a
 * call that strangers can bring about at will: it is not made again straight after a failure. */
fallible provider_keys(const struct provider *provider, const struct endpoints *endpoints,
                       enum key_age age, bool for_anyone, json_t **keys, bool *fetched);
