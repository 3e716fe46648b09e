/* The HTTP server: a thread that accepts, an event loop for each core, and the lanes. */
#pragma once

#include "postern/http/exchange.h"

struct http_server;

/* First called on the event loop. It either sets the exchange's status, or returns another lane,
 * where it is called again. */
typedef enum lane http_handler(void *application, struct exchange *exchange);

struct http_options {
    const char *listen;            /* host:port */
    const char *setting;           /* the setting that `listen` came from, for errors */
    size_t threads, store_threads; /* event loops, and workers of LANE_STORE */
    http_handler *handler;
    /* Called on an event loop, around its calls of the handler for a round of requests. Every one
     * of those had arrived whole before the round began. */
    void (*begin_round)(void *application), (*end_round)(void *application);
    void *application;
};

/* Binds the address. Connections wait until http_start. Timeouts, TLS and proxies are as the
 * settings say. */
fallible http_listen(const struct http_options *options, struct http_server **server);
fallible http_start(struct http_server *server);

/* What http_listen would refuse, short of binding. */
fallible http_check_settings(const char *listen, const char *setting);

/* The URL of the bound address, as a client on this machine would write it. */
const char *http_url(const struct http_server *server);

/* Stops accepting, lets the requests that have begun finish, and frees the server. */
void http_stop(struct http_server *server);

size_t http_lane_waiting(const struct http_server *server, enum lane lane);
size_t http_open_connections(const struct http_server *server);

/* Reads server.tls_certificate and server.tls_key for the handshakes that follow. On failure the
 * pair that was in use stays. */
fallible http_load_certificate(void);
