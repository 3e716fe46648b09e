#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "internal.h"
#include "postern/base/clock.h"
#include "postern/base/config.h"

/* For the database, the log and outbound calls. */
#define SPARE_DESCRIPTORS 352
#define DESCRIPTORS_PER_LOOP 8
#define DRAIN_POLL_US 10000

const char *const lane_names[LANES] = {"loop", "store", "password", "search", "outbound", "read"};

static const struct lane_size {
    size_t threads, queue;
    bool low_priority, nests;
} lane_sizes[LANES] = {
    [LANE_STORE] = {.queue = 4096, .nests = true}, /* its threads are an option */
    [LANE_PASSWORD] = {16, 256},
    [LANE_SEARCH] = {2, 256, .low_priority = true},
    [LANE_OUTBOUND] = {16, 256},
    [LANE_READ] = {16, 4096},
};

/* Raises the limit on open files as far as it goes, and stays inside it. */
static size_t connection_limit(size_t loops)
{
    size_t wanted = (size_t)config->server_max_connections;
    struct rlimit files;

    if (getrlimit(RLIMIT_NOFILE, &files) != 0)
        return wanted;
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);

    size_t spare = SPARE_DESCRIPTORS + loops * DESCRIPTORS_PER_LOOP;
    size_t room = files.rlim_max > 2 * spare ? files.rlim_max - spare : files.rlim_max / 2;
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
    fresh->max_connections = connection_limit(options->threads);
    fresh->listener = listener;
    fresh->wake_acceptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    fresh->loops = NEW_ARRAY(struct loop *, options->threads);
    pthread_mutex_init(&fresh->lock, NULL);
    for (enum lane lane = LANE_LOOP + 1; lane < LANES; lane++) {
        struct lane_size size = lane_sizes[lane];
        size_t threads = lane == LANE_STORE ? options->store_threads : size.threads;

        fresh->lanes[lane] = pool_new((struct pool_shape){lane_names[lane], threads, size.queue,
                                                          size.low_priority, size.nests});
    }
    return NULL;
}

const struct error *http_start(struct http_server *server)
{
    for (size_t i = 0; i < server->options.threads; i++)
        TRY(loop_start(server, &server->loops[i]));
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
        loop_stop(server->loops[i]);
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
