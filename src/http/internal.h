/* What the files of this folder share. */
#pragma once

#include <microhttpd.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/socket.h>

#include "postern/base/pool.h"
#include "postern/http/server.h"

#define MAX_LINGERING 64

/* An IPv6 address, or an IPv4 one mapped into IPv6, with the length of a prefix. */
struct network {
    unsigned char address[16];
    unsigned bits;
};

struct networks {
    struct network *items;
    size_t count;
};

struct connection {
    struct connection *previous, *next;
    int fd;
    /* In clock_elapsed_us's terms; 0 while the server is the one at work. */
    _Atomic int64_t deadline;
    /* The client may still be sending a request that has been refused. */
    bool unread_input;
    struct network peer;
    char peer_text[46];
};

struct http_server {
    struct http_options options;
    const char *url;
    struct networks trusted_proxies;
    size_t max_connections;

    int listener, wake_acceptor;
    pthread_t acceptor;
    bool acceptor_running;
    struct loop **loops;
    struct pool *lanes[LANES];

    pthread_mutex_t lock; /* for the two lists */
    struct connection *connections;
    struct lingering {
        int fd;
        int64_t until;
    } lingering[MAX_LINGERING];
    size_t lingering_count;

    atomic_size_t unadopted; /* accepted, and on their way to a loop */
    atomic_size_t open_connections, requests, suspended, buffered_bytes;
    atomic_bool draining, lanes_closed, stopped;
};

/* addresses.c */
fallible listener_open(const struct http_options *options, int *listener, const char **url);
fallible trusted_proxies_read(struct networks *proxies);
void connection_set_peer(struct connection *connection, const struct sockaddr *address);
const char *client_address(const struct http_server *server, const struct connection *connection,
                           struct headers headers);

/* connections.c */
void *accept_connections(void *argument);
void on_connection(void *argument, struct MHD_Connection *handle, void **context,
                   enum MHD_ConnectionNotificationCode event);
void connection_allow(struct connection *connection, int64_t seconds);

/* loops.c */
fallible loop_start(struct http_server *server, struct loop **started);
/* No connection may be suspended. */
void loop_stop(struct loop *loop);
/* The one that this thread runs. */
struct loop *loop_current(void);
/* From its own thread: it has just done something for a request. */
void loop_note_progress(struct loop *loop);
/* These two are for any thread. The loop owns the socket from then on. */
void loop_give(struct loop *loop, int fd);
void loop_resume(struct loop *loop, struct MHD_Connection *handle);

/* requests.c */
void *on_request_line(void *argument, const char *target, struct MHD_Connection *handle);
enum MHD_Result on_request(void *argument, struct MHD_Connection *handle, const char *path,
                           const char *method, const char *version, const char *data, size_t *size,
                           void **context);
void on_request_end(void *argument, struct MHD_Connection *handle, void **context,
                    enum MHD_RequestTerminationCode reason);

/* tls.c. The list ends with MHD_OPTION_END, and is empty without TLS. */
bool tls_is_on(void);
const struct MHD_OptionItem *tls_options(void);
