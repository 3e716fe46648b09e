#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "internal.h"
#include "postern/base/clock.h"
#include "postern/base/config.h"

/* For the database, the log, outbound calls and the event loops. */
#define SPARE_DESCRIPTORS 256
#define DRAIN_POLL_US 10000

const char *const lane_names[LANES] = {"loop", "store", "password", "search", "outbound"};

/* The store lane's threads are also the most writes that can share one flush. */
static const struct {
    size_t threads, queue;
    bool low_priority;
} lane_sizes[LANES] = {
    [LANE_STORE] = {32, 4096},
    [LANE_PASSWORD] = {16, 256},
    [LANE_SEARCH] = {2, 256, .low_priority = true},
    [LANE_OUTBOUND] = {16, 256},
};

/* Raises the limit on open files as far as it goes, and stays inside it. */
static size_t connection_limit(void)
{
    size_t wanted = (size_t)config->server_max_connections;
    struct rlimit files;

    if (getrlimit(RLIMIT_NOFILE, &files) != 0)
        return wanted;
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);

    size_t room = files.rlim_max > 2 * (size_t)SPARE_DESCRIPTORS
                      ? files.rlim_max - SPARE_DESCRIPTORS
                      : files.rlim_max / 2;
    return wanted < room ? wanted : room;
}

const struct error *http_listen(const struct http_options *options, struct http_server **server)
{
    struct networks proxies;
    const char *url;
    int listener;

    TRY(trusted_proxies_read(&proxies));
    TRY(http_load_certificate());
    TRY(listener_open(options, &listener, &url));

    struct http_server *fresh = *server = heap_alloc(sizeof *fresh);
    fresh->options = *options;
    fresh->url = url;
    fresh->trusted_proxies = proxies;
    fresh->max_connections = connection_limit();
    fresh->listener = listener;
    fresh->wake_acceptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    fresh->loops = NEW_ARRAY(struct MHD_Daemon *, options->threads);
    pthread_mutex_init(&fresh->lock, NULL);
    for (enum lane lane = LANE_LOOP + 1; lane < LANES; lane++)
        fresh->lanes[lane] = pool_new((struct pool_shape){.name = lane_names[lane],
                                                          lane_sizes[lane].threads,
                                                          lane_sizes[lane].queue,
                                                          lane_sizes[lane].low_priority});
    return NULL;
}

static struct MHD_Daemon *start_loop(struct http_server *server)
{
    unsigned flags = MHD_USE_EPOLL_INTERNAL_THREAD | MHD_USE_NO_LISTEN_SOCKET | MHD_USE_ITC |
                     MHD_ALLOW_SUSPEND_RESUME | (tls_is_on() ? MHD_USE_TLS : 0);

    /* clang-format off */
    return MHD_start_daemon(flags, 0, NULL, NULL, on_request, server,
                            MHD_OPTION_URI_LOG_CALLBACK, on_request_line, server,
                            MHD_OPTION_NOTIFY_COMPLETED, on_request_end, server,
                            MHD_OPTION_NOTIFY_CONNECTION, on_connection, server,
                            MHD_OPTION_CONNECTION_LIMIT, (unsigned)INT_MAX,
                            MHD_OPTION_SIGPIPE_HANDLED_BY_APP, 1,
                            MHD_OPTION_ARRAY, tls_options(),
                            MHD_OPTION_END);
    /* clang-format on */
}

const struct error *http_start(struct http_server *server)
{
    for (size_t i = 0; i < server->options.threads; i++)
        if (!(server->loops[i] = start_loop(server)))
            return FAULT("cannot start an event loop: %s", strerror(errno));
    server->acceptor_running =
        server->wake_acceptor >= 0 &&
        pthread_create(&server->acceptor, NULL, accept_connections, server) == 0;
    return server->acceptor_running ? NULL : FAULT("cannot start the thread that accepts");
}

static void drain(struct http_server *server)
{
    int64_t deadline = clock_elapsed_us() + config->server_shutdown_timeout_seconds * 1000000;

    server->draining = true;
    eventfd_write(server->wake_acceptor, 1);
    do
        usleep(DRAIN_POLL_US);
    while (server->requests && clock_elapsed_us() < deadline);

    /* The library cannot stop with a connection suspended, and the lanes' work is bounded. */
    server->lanes_closed = true;
    while (server->suspended)
        usleep(DRAIN_POLL_US);

    server->stopped = true;
    eventfd_write(server->wake_acceptor, 1);
    pthread_join(server->acceptor, NULL);
}

void http_stop(struct http_server *server)
{
    if (!server)
        return;
    if (server->acceptor_running)
        drain(server);
    for (size_t i = 0; i < server->options.threads && server->loops[i]; i++)
        MHD_stop_daemon(server->loops[i]);
    for (enum lane lane = 0; lane < LANES; lane++)
        pool_free(server->lanes[lane]);
    if (server->listener >= 0)
        close(server->listener);
    close(server->wake_acceptor);
    pthread_mutex_destroy(&server->lock);
    free(server);
}

const char *http_url(const struct http_server *server)
{
    return server->url;
}

size_t http_lane_waiting(const struct http_server *server, enum lane lane)
{
    return server->lanes[lane] ? pool_waiting(server->lanes[lane]) : 0;
}

size_t http_open_connections(const struct http_server *server)
{
    return server->open_connections;
}
