#include <malloc.h>
#include <signal.h>
#include <stdio.h>

#include "cli.h"
#include "postern/api/api.h"
#include "postern/api/console.h"
#include "postern/auth/project.h"
#include "postern/base/config.h"
#include "postern/base/id.h"
#include "postern/base/log.h"
#include "postern/base/pool.h"
#include "services.h"

/* More would only switch more often. */
#define MAX_STORE_THREADS 32

struct servers {
    struct http_server *api;
    struct http_server *console; /* NULL unless it has an address of its own */
};

static void print_example(void)
{
    printf("\nKeep the secret safe; `postern credentials` prints it again. To sign up a user:\n\n"
           "  curl %s/v1/passwords \\\n"
           "    -u %s:%s \\\n"
           "    -d '{\"email\": \"ada@example.com\", \"password\": \"plum-Orbit-lantern-%s\", "
           "\"session_duration_minutes\": 60}'\n",
           config->server_public_url, project()->id,
           config->project_secret ? "\"$STYTCH_SECRET\"" : project()->secret, random_token() + 38);
}

/* A secret that the operator chose is one that they have, so it stays out of their logs. */
static void print_welcome(const struct servers *servers, bool first_run)
{
    printf("Postern %s is listening on %s\n", POSTERN_VERSION, http_url(servers->api));
    if (config->admin_enabled)
        printf("The admin console is at %s" CONSOLE_PATH "\n",
               http_url(servers->console ? servers->console : servers->api));
    printf("\n");
    print_credentials("  ", first_run && !config->project_secret);
    if (first_run)
        print_example();
    else
        printf("\n`postern credentials` prints the secret.\n");
    printf("\n");
    fflush(stdout);
}

static void reload_certificate(void)
{
    ARENA_SCOPE();
    const struct error *err = http_load_certificate();

    if (err)
        log_message(LOG_ERROR, "the old certificate stays in use: %s", error_text(err));
    else if (config->server_tls_certificate)
        log_message(LOG_INFO, "reloaded the TLS certificate");
}

static void wait_for_stop(const sigset_t *signals)
{
    int received;

    while (sigwait(signals, &received) == 0 && received == SIGHUP)
        reload_certificate();
    log_message(LOG_INFO, "stopping: requests that have begun will finish");
}

static void stop(const struct servers *servers)
{
    http_stop(servers->api);
    http_stop(servers->console);
    services_stop();
    log_stop();
}

/* The HTTP server is given the instance, since the store is opened after the address is bound. */
static struct store *store_of(const struct instance *instance)
{
    return instance->ctx.db.store;
}

static enum lane handle(void *instance, struct exchange *exchange)
{
    return api_handle(store_of(instance), exchange);
}

static void begin_round(void *instance)
{
    store_share_lookups(store_of(instance), true);
}

static void end_round(void *instance)
{
    store_share_lookups(store_of(instance), false);
}

static fallible listen_for_console(struct http_options options, struct http_server **server)
{
    if (!config->admin_enabled || !config->admin_listen)
        return NULL;
    options.listen = config->admin_listen;
    options.setting = "admin.listen";
    options.threads = 1;
    TRY(http_listen(&options, server));
    console_move_to(*server);
    return NULL;
}

/* On SQLite one thread carries many writes to a flush, so the others are only for signing JWTs. */
static size_t store_threads(void)
{
    size_t cores = usable_cores();

    return config->database_url || cores > MAX_STORE_THREADS ? MAX_STORE_THREADS : cores;
}

const struct error *command_serve(const struct arguments *arguments)
{
    INSTANCE(instance);
    __attribute__((cleanup(stop))) struct servers servers = {0};
    struct http_options options = {
        .listen = config->server_listen,
        .setting = "server.listen",
        .threads = config->server_threads ? (size_t)config->server_threads : usable_cores(),
        .store_threads = store_threads(),
        .handler = handle,
        .begin_round = begin_round,
        .end_round = end_round,
        .application = &instance,
    };
    sigset_t signals;

    (void)arguments;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    /* Otherwise each lane thread keeps a heap of its own. */
    mallopt(M_ARENA_MAX, (int)options.threads + 1);

    /* The folder first, so that a second server hears about that and not about the port. Then
     * the port, so that a first run which cannot have it makes no secret. */
    TRY(instance_lock(&instance));
    TRY(http_listen(&options, &servers.api));
    TRY(listen_for_console(options, &servers.console));
    if (!config->server_public_url)
        TRY(config_set("server.public_url", http_url(servers.api)));
    TRY(instance_open_to_serve(&instance));
    TRY(services_prepare());

    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    log_start();
    TRY(services_start(instance.ctx.db.store));
    TRY(http_start(servers.api));
    if (servers.console)
        TRY(http_start(servers.console));
    print_welcome(&servers, instance.created);
    wait_for_stop(&signals);
    return NULL;
}
