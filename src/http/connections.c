/* Accepting connections, and ending those that are too slow.
 *
 * libmicrohttpd's own accepting can put every keep-alive client on one thread, and its timeout
 * measures only silence, which a client can break with a byte at a time. So one thread of ours
 * deals connections out in turn, and shuts down any that is past its deadline. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "internal.h"
#include "postern/base/clock.h"
#include "postern/base/config.h"

#define TICK_MS 250
#define BACK_OFF_US 20000
#define LINGER_US 2000000
#define ACCEPTS_PER_TURN 256

void connection_allow(struct connection *connection, int64_t seconds)
{
    atomic_store_explicit(&connection->deadline,
                          seconds ? clock_elapsed_us() + seconds * 1000000 : 0,
                          memory_order_relaxed);
}

static struct connection *track(struct http_server *server, struct MHD_Connection *handle)
{
    struct connection *connection = heap_alloc(sizeof *connection);

    connection->fd = MHD_get_connection_info(handle, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    connection_set_peer(
        connection,
        MHD_get_connection_info(handle, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr);
    connection_allow(connection, config->server_idle_timeout_seconds);

    pthread_mutex_lock(&server->lock);
    connection->next = server->connections;
    if (connection->next)
        connection->next->previous = connection;
    server->connections = connection;
    pthread_mutex_unlock(&server->lock);
    server->open_connections++;
    return connection;
}

/* Closing a socket with input unread resets it, and the client may never see the refusal. So a copy
 * of it stays open for a moment while the input is thrown away. */
static void linger(struct http_server *server, int fd)
{
    int kept = server->lingering_count < MAX_LINGERING ? fcntl(fd, F_DUPFD_CLOEXEC, 0) : -1;

    if (kept < 0)
        return;
    server->lingering[server->lingering_count++] =
        (struct lingering){kept, clock_elapsed_us() + LINGER_US};
    eventfd_write(server->wake_acceptor, 1);
}

/* The library closes the socket only after this, so a listed descriptor is always ours. */
static void forget(struct http_server *server, struct connection *connection)
{
    pthread_mutex_lock(&server->lock);
    if (connection->next)
        connection->next->previous = connection->previous;
    *(connection->previous ? &connection->previous->next : &server->connections) = connection->next;
    if (connection->unread_input && !server->stopped)
        linger(server, connection->fd);
    pthread_mutex_unlock(&server->lock);

    bool was_full = server->open_connections-- + server->unadopted >= server->max_connections;
    if (was_full)
        eventfd_write(server->wake_acceptor, 1);
    free(connection);
}

void on_connection(void *argument, struct MHD_Connection *handle, void **context,
                   enum MHD_ConnectionNotificationCode event)
{
    if (event == MHD_CONNECTION_NOTIFY_STARTED)
        *context = track(argument, handle);
    else if (*context)
        forget(argument, *context);
}

static void end_late_connections(struct http_server *server)
{
    int64_t now = clock_elapsed_us();

    pthread_mutex_lock(&server->lock);
    for (struct connection *c = server->connections; c; c = c->next) {
        int64_t deadline = atomic_load_explicit(&c->deadline, memory_order_relaxed);

        if (deadline && deadline < now)
            shutdown(c->fd, SHUT_RDWR);
    }
    pthread_mutex_unlock(&server->lock);
}

/* Discards what the lingering sockets hold, closes those that are done, and lists the rest. */
static size_t tend_lingering(struct http_server *server, struct pollfd *watched)
{
    size_t kept = 0;

    pthread_mutex_lock(&server->lock);
    for (size_t i = 0; i < server->lingering_count; i++) {
        struct lingering entry = server->lingering[i];
        char sink[16 * KIB];
        ssize_t got = recv(entry.fd, sink, sizeof sink, MSG_DONTWAIT);

        if ((got > 0 || (got < 0 && errno == EAGAIN)) && entry.until > clock_elapsed_us() &&
            !server->stopped) {
            watched[kept] = (struct pollfd){.fd = entry.fd, .events = POLLIN};
            server->lingering[kept++] = entry;
        } else {
            close(entry.fd);
        }
    }
    server->lingering_count = kept;
    pthread_mutex_unlock(&server->lock);
    return kept;
}

/* In this order, so that a socket which is adopted meanwhile is not missed. */
static bool has_room(const struct http_server *server)
{
    size_t unadopted = server->unadopted;

    return unadopted + server->open_connections < server->max_connections;
}

static void accept_waiting(struct http_server *server, size_t *turn)
{
    for (size_t i = 0; i < ACCEPTS_PER_TURN && has_room(server); i++) {
        int fd = accept4(server->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

        if (fd < 0) {
            if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM)
                usleep(BACK_OFF_US);
            return;
        }
        loop_give(server->loops[(*turn)++ % server->options.threads], fd);
    }
}

void *accept_connections(void *argument)
{
    struct http_server *server = argument;
    struct pollfd watched[2 + MAX_LINGERING];
    int64_t next_tick = 0;
    size_t turn = 0;

    pthread_setname_np(pthread_self(), "accept");
    while (!server->stopped) {
        bool room = has_room(server);
        eventfd_t wakes;

        watched[0] = (struct pollfd){.fd = server->wake_acceptor, .events = POLLIN};
        watched[1] = (struct pollfd){.fd = room ? server->listener : -1, .events = POLLIN};
        poll(watched, 2 + tend_lingering(server, watched + 2), TICK_MS);
        if (watched[0].revents)
            eventfd_read(server->wake_acceptor, &wakes);
        if (watched[1].revents)
            accept_waiting(server, &turn);
        if (server->draining && server->listener >= 0) {
            close(server->listener);
            server->listener = -1;
        }
        if (clock_elapsed_us() >= next_tick) {
            end_late_connections(server);
            next_tick = clock_elapsed_us() + (int64_t)TICK_MS * 1000;
        }
    }
    tend_lingering(server, watched);
    return NULL;
}
