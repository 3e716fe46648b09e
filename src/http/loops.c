/* An event loop: a thread that drives one libmicrohttpd daemon.
 *
 * The library's own thread is not used. When it gets a full batch of 128 events it waits for more
 * before it handles any, so exactly that many clients could all wait for ever. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "internal.h"

#define ADOPTIONS_PER_TURN 256
#define MAX_EMPTY_TURNS 32

struct loop {
    struct http_server *server;
    struct MHD_Daemon *daemon; /* only the thread may use it, except to resume a connection */
    pthread_t thread;
    int wake;
    int sockets[2]; /* a pipe of descriptors for it to serve */
    atomic_bool stopping;
    unsigned empty_turns; /* in a row, with no event and no request */
};

static _Thread_local struct loop *current;

struct loop *loop_current(void)
{
    return current;
}

void loop_note_progress(struct loop *loop)
{
    loop->empty_turns = 0;
}

/* The library keeps no timeouts for us, so it names one only when it has work left. It also says so
 * for as long as a TLS handshake waits for its peer, and that must not take a whole core. */
static int patience_ms(struct loop *loop)
{
    MHD_UNSIGNED_LONG_LONG unused;

    if (MHD_get_timeout(loop->daemon, &unused) == MHD_NO)
        return -1;
    return ++loop->empty_turns > MAX_EMPTY_TURNS ? 1 : 0;
}

static void adopt_sockets(struct loop *loop)
{
    int fds[ADOPTIONS_PER_TURN];
    ssize_t got = read(loop->sockets[0], fds, sizeof fds);

    for (ssize_t i = 0; i < got / (ssize_t)sizeof *fds; i++) {
        struct sockaddr_storage peer;
        socklen_t size = sizeof peer;

        if (getpeername(fds[i], (struct sockaddr *)&peer, &size) == 0)
            MHD_add_connection(loop->daemon, fds[i], (struct sockaddr *)&peer, size);
        else
            close(fds[i]);
        loop->server->unadopted--;
    }
}

static void *run(void *argument)
{
    struct loop *loop = current = argument;
    struct pollfd watched[] = {
        {.fd = MHD_get_daemon_info(loop->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd, POLLIN},
        {.fd = loop->wake, POLLIN},
        {.fd = loop->sockets[0], POLLIN},
    };

    pthread_setname_np(pthread_self(), "loop");
    while (!loop->stopping) {
        eventfd_t wakes;

        if (poll(watched, COUNT(watched), patience_ms(loop)) > 0) {
            loop_note_progress(loop);
            if (watched[1].revents)
                eventfd_read(loop->wake, &wakes);
            if (watched[2].revents)
                adopt_sockets(loop);
        }
        MHD_run(loop->daemon);
    }
    MHD_stop_daemon(loop->daemon);
    return NULL;
}

static struct MHD_Daemon *start_daemon(struct http_server *server)
{
    unsigned flags = MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET | MHD_ALLOW_SUSPEND_RESUME |
                     (tls_is_on() ? MHD_USE_TLS : 0);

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

static void loop_free(struct loop *loop)
{
    close(loop->wake);
    close(loop->sockets[0]);
    close(loop->sockets[1]);
    free(loop);
}

const struct error *loop_start(struct http_server *server, struct loop **started)
{
    struct loop *loop = heap_alloc(sizeof *loop);

    loop->server = server;
    loop->sockets[0] = loop->sockets[1] = -1;
    loop->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (loop->wake >= 0 && pipe2(loop->sockets, O_CLOEXEC) == 0 &&
        (loop->daemon = start_daemon(server)) &&
        (errno = pthread_create(&loop->thread, NULL, run, loop)) == 0) {
        *started = loop;
        return NULL;
    }

    const struct error *err = FAULT("cannot start an event loop: %s", strerror(errno));
    if (loop->daemon)
        MHD_stop_daemon(loop->daemon);
    loop_free(loop);
    return err;
}

void loop_stop(struct loop *loop)
{
    loop->stopping = true;
    eventfd_write(loop->wake, 1);
    pthread_join(loop->thread, NULL);
    loop_free(loop);
}

void loop_give(struct loop *loop, int fd)
{
    loop->server->unadopted++;
    if (write(loop->sockets[1], &fd, sizeof fd) != (ssize_t)sizeof fd) {
        close(fd);
        loop->server->unadopted--;
    }
}

/* The library wakes the loop too, but may swallow that in a turn that has missed the connection. */
void loop_resume(struct loop *loop, struct MHD_Connection *handle)
{
    MHD_resume_connection(handle);
    eventfd_write(loop->wake, 1);
}
