/* libpq is used in pipeline mode, so that BEGIN, preparing a statement and running it cost one
 * round trip between them, and without blocking, so that every wait has a deadline. */
#include "postgres_connection.h"

#include <errno.h>
#include <libpq-fe.h>
#include <poll.h>
#include <stdlib.h>

#include "postern/base/buf.h"
#include "postern/base/clock.h"
#include "postern/base/library.h"
#include "postern/base/text.h"

/* clang-format off */
#define LIBPQ_FUNCTIONS(X)                                                                         \
    X(pq, PQclear) X(pq, PQcmdTuples) X(pq, PQconnectdbParams) X(pq, PQconninfoFree)               \
    X(pq, PQconninfoParse) X(pq, PQconsumeInput) X(pq, PQenterPipelineMode) X(pq, PQerrorMessage)  \
    X(pq, PQexitPipelineMode) X(pq, PQfinish) X(pq, PQflush) X(pq, PQftype) X(pq, PQgetResult)     \
    X(pq, PQgetisnull) X(pq, PQgetlength) X(pq, PQgetvalue) X(pq, PQisBusy) X(pq, PQnfields)       \
    X(pq, PQntuples) X(pq, PQparameterStatus) X(pq, PQpipelineSync) X(pq, PQresultErrorField)      \
    X(pq, PQresultStatus) X(pq, PQsendPrepare) X(pq, PQsendQuery) X(pq, PQsendQueryParams)         \
    X(pq, PQsendQueryPrepared) X(pq, PQsetNoticeProcessor) X(pq, PQsetnonblocking) X(pq, PQsocket) \
    X(pq, PQtransactionStatus) X(pq, PQstatus)
/* clang-format on */

static struct {
    LIBPQ_FUNCTIONS(LIBRARY_MEMBER)
} pq;

/* From PostgreSQL's catalogue, where they are fixed for good. */
enum {
    OID_BOOL = 16,
    OID_INT8 = 20,
    OID_INT2 = 21,
    OID_INT4 = 23,
    OID_TEXT = 25,
    OID_NUMERIC = 1700,
};

#define STATEMENT_SLOTS 256
#define MAX_STATEMENTS (STATEMENT_SLOTS * 3 / 4)
/* A query with more was put together for one request, and is not worth keeping. */
#define MAX_KEPT_PARAMETERS 32
/* How long the server has, past the timeout, to say that it cancelled a statement. */
#define GRACE_MS 1000

/* The rules take row locks and then read, which needs each statement to see the latest commits. */
#define BEGIN_SQL "BEGIN ISOLATION LEVEL READ COMMITTED"

struct postgres_connection {
    PGconn *handle;
    int64_t timeout_ms;
    int64_t deadline_us; /* of the exchange under way; 0 for none */
    bool awaits_sync;    /* the mark that ends that exchange has yet to be read */
    enum postgres_health health;
    size_t statement_count;
    struct statement {
        char *sql;
        uint32_t integers; /* a bit for each parameter that is one */
    } statements[STATEMENT_SLOTS];
};

/* What an SQLSTATE, or a class of them, means here. Any other is a fault. */
static const struct {
    const char *prefix;
    enum error_type type;
    bool run_again, closes;
} states[] = {
    {"40001", E_server_busy, .run_again = true},    /* a serialisation failure */
    {"40P01", E_server_busy, .run_again = true},    /* a deadlock */
    {"23505", E_server_busy, .run_again = true},    /* a unique value was taken since the check */
    {"23503", E_server_busy, .run_again = true},    /* a row was deleted since the check */
    {"40", E_storage_unavailable, .closes = false}, /* the outcome may be unknown */
    {"53100", E_storage_full, .closes = false},
    {"53", E_storage_unavailable, .closes = false},    /* out of memory, or of something else */
    {"55P03", E_storage_unavailable, .closes = false}, /* lock_timeout */
    {"57014", E_storage_unavailable, .closes = false}, /* statement_timeout */
    {"58", E_storage_unavailable, .closes = false},    /* an I/O error */
    {"25006", E_storage_unavailable, .closes = true},  /* read-only: no longer the primary */
    {"25P03", E_storage_unavailable, .closes = true},  /* idle for too long in a transaction */
    {"25P04", E_storage_unavailable, .closes = true},  /* transaction_timeout */
    {"57", E_storage_unavailable, .closes = true},     /* shutting down */
    {"08", E_storage_unavailable, .closes = true},
    {"22021", E_bad_request, .closes = false}, /* text that is not UTF-8 */
};

static fallible load_libpq(void)
{
    static const struct library_symbol symbols[] = {LIBPQ_FUNCTIONS(LIBRARY_SYMBOL)};

    return pq.PQstatus ? NULL : library_load("libpq.so.5", "libpq5", symbols, COUNT(symbols));
}

/* An unescaped @ or / in a password puts the rest of it where the host or the port belongs, and
 * from there it would reach the log. */
static bool holds_a_stray_password(const PQconninfoOption *option)
{
    const char *value = or_empty(option->val);

    if (equal(option->keyword, "port"))
        return value[strspn(value, "0123456789,")] != '\0';
    return (equal(option->keyword, "host") || equal(option->keyword, "dbname")) && *value &&
           strchr(value + 1, '@');
}

const struct error *postgres_check_url(const char *url)
{
    TRY(load_libpq());

    PQconninfoOption *options = pq.PQconninfoParse(url, NULL);
    bool sound = options != NULL;

    for (const PQconninfoOption *option = options; sound && option->keyword; option++)
        sound = !holds_a_stray_password(option);
    pq.PQconninfoFree(options);
    return sound
               ? NULL
               : FAULT("libpq cannot read the database's URL. The form is "
                       "postgresql://user:password@host:5432/name?option=value, with libpq's "
                       "own options, and with any @ : / ? %% or space in a part percent-encoded.");
}

/* libpq's messages run over several lines, a few for each host that it tried. */
static const char *last_message(const struct postgres_connection *connection)
{
    const char *message = pq.PQerrorMessage(connection->handle);
    struct buf out = {0};

    for (const char *at = message + strspn(message, " \t\n"); *at; at += strspn(at, " \t\n")) {
        size_t length = strcspn(at, "\n");

        buf_addf(&out, "%s%.*s", out.size ? "; " : "", (int)length, at);
        at += length;
    }
    return text_printable(buf_text(&out), KIB);
}

static const struct error *closed(struct postgres_connection *connection)
{
    connection->health = POSTGRES_CLOSED;
    return FAIL_BECAUSE(storage_unavailable, "PostgreSQL: %s", last_message(connection));
}

/* The detail is left out: it quotes the row. */
static const struct error *refusal(struct postgres_connection *connection, const PGresult *result)
{
    const char *state = pq.PQresultErrorField(result, PG_DIAG_SQLSTATE);
    const char *message = or_empty(pq.PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY));

    if (!state)
        return closed(connection);

    struct error *err = FAULT("PostgreSQL: %s (%s)", message, state);
    for (size_t i = 0; i < COUNT(states); i++) {
        if (starts_with(state, states[i].prefix)) {
            err = error_with_cause(states[i].type, "%s", err->cause);
            err->run_again = states[i].run_again;
            if (states[i].closes)
                connection->health = POSTGRES_CLOSED;
            break;
        }
    }
    return err;
}

/* Sends what is left to send, and waits until a result can be taken without waiting. */
static fallible await_result(struct postgres_connection *connection)
{
    while (pq.PQisBusy(connection->handle)) {
        int unsent = pq.PQflush(connection->handle);
        struct pollfd socket = {pq.PQsocket(connection->handle), unsent ? POLLIN | POLLOUT : POLLIN,
                                0};
        int64_t left_ms = (connection->deadline_us - clock_elapsed_us()) / 1000;

        if (unsent < 0 || socket.fd < 0)
            return closed(connection);
        /* Sending reads too, when the socket is full. */
        if (!pq.PQisBusy(connection->handle))
            break;

        int ready = poll(&socket, 1,
                         !connection->deadline_us ? -1
                         : left_ms > 0            ? (int)left_ms
                                                  : 0);
        if (ready == 0) {
            connection->health = POSTGRES_SILENT;
            return FAIL_BECAUSE(storage_unavailable, "PostgreSQL did not answer within "
                                                     "database.timeout_seconds");
        }
        if ((ready < 0 && errno != EINTR) || !pq.PQconsumeInput(connection->handle))
            return closed(connection);
    }
    return NULL;
}

static struct value read_cell(const PGresult *result, int row, int column)
{
    const char *text = pq.PQgetvalue(result, row, column);

    if (pq.PQgetisnull(result, row, column))
        return TEXT(NULL);
    switch (pq.PQftype(result, column)) {
    case OID_BOOL:
        return INT(*text == 't');
    case OID_INT2:
    case OID_INT4:
    case OID_INT8:
    case OID_NUMERIC: /* what SUM gives */
        return INT(strtoll(text, NULL, 10));
    default:
        return TEXT(copy_n(text, (size_t)pq.PQgetlength(result, row, column)));
    }
}

static void read_rows(PGresult *result, const struct postgres_call *call)
{
    struct arena *own = call->arena ? arena_use(call->arena) : NULL;
    int count = pq.PQntuples(result), columns = pq.PQnfields(result);
    struct value *cell = NEW_ARRAY(struct value, (size_t)count * (size_t)columns);

    *call->rows = (struct rows){cell, (size_t)count, (size_t)columns,
                                strtoll(pq.PQcmdTuples(result), NULL, 10)};
    for (int row = 0; row < count; row++)
        for (int column = 0; column < columns; column++)
            *cell++ = read_cell(result, row, column);
    if (call->arena)
        arena_use(own);
}

/* Takes the results of the next thing that was sent, and returns the first error among them. */
static fallible receive(struct postgres_connection *connection, const struct postgres_call *call)
{
    const struct error *err = NULL;

    while (connection->health < POSTGRES_CLOSED) {
        TRY(await_result(connection));

        PGresult *result = pq.PQgetResult(connection->handle);
        if (!result)
            break;

        ExecStatusType status = pq.PQresultStatus(result);
        if (status == PGRES_FATAL_ERROR && !err)
            err = refusal(connection, result);
        else if (call && call->rows && (status == PGRES_TUPLES_OK || status == PGRES_COMMAND_OK))
            read_rows(result, call);
        pq.PQclear(result);
        if (status == PGRES_PIPELINE_SYNC) {
            connection->awaits_sync = false;
            break;
        }
    }
    return err;
}

/* The slot that holds the statement, or the free one where it belongs. NULL if it is not kept. */
static struct statement *find_slot(struct postgres_connection *connection, struct query query,
                                   uint32_t *integers)
{
    if (query.parameter_count > MAX_KEPT_PARAMETERS)
        return NULL;
    for (size_t i = 0; i < query.parameter_count; i++)
        *integers |= (uint32_t)(query.parameters[i].type == VALUE_INT) << i;
    for (size_t i = strlen(query.sql);; i++) {
        struct statement *slot = &connection->statements[i % STATEMENT_SLOTS];

        if (!slot->sql)
            return connection->statement_count < MAX_STATEMENTS ? slot : NULL;
        if (slot->integers == *integers && equal(slot->sql, query.sql))
            return slot;
    }
}

static const char *decimal(int64_t number)
{
    struct buf text = {0};

    buf_add_int(&text, number);
    return text.data;
}

/* With a slot, the statement is prepared first if `prepare` says so. */
static bool send_query(struct postgres_connection *connection, struct query query,
                       const struct statement *slot, bool prepare)
{
    int count = (int)query.parameter_count;
    const char **values = NEW_ARRAY(const char *, query.parameter_count);
    Oid *types = NEW_ARRAY(Oid, query.parameter_count);

    for (int i = 0; i < count; i++) {
        const struct value *value = &query.parameters[i];

        types[i] = value->type == VALUE_INT ? OID_INT8 : OID_TEXT;
        values[i] = value->type == VALUE_INT ? decimal(value->integer) : value->text;
    }
    if (!slot)
        return pq.PQsendQueryParams(connection->handle, query.sql, count, types, values, NULL, NULL,
                                    0);

    const char *name = decimal(slot - connection->statements);
    return (!prepare || pq.PQsendPrepare(connection->handle, name, query.sql, count, types)) &&
           pq.PQsendQueryPrepared(connection->handle, name, count, values, NULL, NULL, 0);
}

static const struct error *first_of(const struct error *earlier, const struct error *later)
{
    return earlier ? earlier : later;
}

/* Answers are told apart only by their order. Were the sync left unread, each later call on this
 * connection would get the rows of the one before it. */
static fallible receive_sync(struct postgres_connection *connection)
{
    const struct error *err = receive(connection, NULL);

    /* An error can come between the last result and the sync. */
    if (connection->awaits_sync)
        err = first_of(err, receive(connection, NULL));
    if (connection->awaits_sync && connection->health < POSTGRES_CLOSED)
        err = first_of(err, closed(connection));
    return err;
}

const struct error *postgres_run(struct postgres_connection *connection,
                                 const struct postgres_call *calls)
{
    uint32_t integers = 0;
    struct statement *slot = calls->one_off ? NULL : find_slot(connection, calls->query, &integers);
    bool prepare = slot && !slot->sql;
    bool sent =
        !calls->begin || send_query(connection, (struct query){.sql = BEGIN_SQL}, NULL, false);
    int64_t limit_ms = connection->timeout_ms + GRACE_MS;

    connection->deadline_us = connection->timeout_ms ? clock_elapsed_us() + limit_ms * 1000 : 0;
    for (const struct postgres_call *call = calls; sent && call; call = call->next)
        sent = send_query(connection, call->query, slot, prepare && call == calls);
    if (!sent || !pq.PQpipelineSync(connection->handle))
        return closed(connection);
    connection->awaits_sync = true;

    const struct error *err = calls->begin ? receive(connection, NULL) : NULL;
    if (prepare)
        err = first_of(err, receive(connection, NULL));
    if (prepare && !err) {
        size_t size = strlen(calls->query.sql);

        *slot = (struct statement){memcpy(heap_alloc(size + 1), calls->query.sql, size), integers};
        if (++connection->statement_count == MAX_STATEMENTS)
            connection->health = POSTGRES_WORN;
    }
    for (const struct postgres_call *call = calls; call; call = call->next)
        err = first_of(err, receive(connection, call));
    return first_of(err, receive_sync(connection));
}

const struct error *postgres_query(struct postgres_connection *connection, struct query query,
                                   struct rows *rows)
{
    return postgres_run(connection, &(struct postgres_call){.query = query, .rows = rows});
}

const struct error *postgres_end(struct postgres_connection *connection, bool commit)
{
    const struct query query = {.sql = commit ? "COMMIT" : "ROLLBACK"};
    const struct error *err = postgres_query(connection, query, NULL);

    /* Even these can be cancelled, and the next holder must not inherit the transaction. */
    if (connection->health < POSTGRES_CLOSED &&
        pq.PQtransactionStatus(connection->handle) != PQTRANS_IDLE)
        connection->health = POSTGRES_CLOSED;
    return err;
}

const struct error *postgres_script(struct postgres_connection *connection, const char *sql)
{
    PGconn *handle = connection->handle;

    connection->deadline_us = 0;
    if (!pq.PQexitPipelineMode(handle) || !pq.PQsendQuery(handle, sql))
        return closed(connection);

    const struct error *err = receive(connection, NULL);
    return pq.PQenterPipelineMode(handle) ? err : first_of(err, closed(connection));
}

static void ignore_notice(void *argument, const char *message)
{
    (void)argument;
    (void)message;
}

/* A server that dies inside a transaction must not keep its rows locked, and a commit must mean
 * "on disk" whatever the database's default is. */
#define SET_UP_SQL                                                           \
    "SELECT set_config('statement_timeout', $1, false), "                    \
    "set_config('idle_in_transaction_session_timeout', $2, false), "         \
    "set_config('jit', 'off', false), "                                      \
    "set_config('default_transaction_isolation', 'read committed', false), " \
    "CASE current_setting('synchronous_commit') WHEN 'off' THEN "            \
    "set_config('synchronous_commit', 'on', false) END"

static fallible set_up(struct postgres_connection *connection)
{
    PGconn *handle = connection->handle;

    if (pq.PQstatus(handle) != CONNECTION_OK || pq.PQsetnonblocking(handle, 1) != 0 ||
        !pq.PQenterPipelineMode(handle))
        return closed(connection);
    pq.PQsetNoticeProcessor(handle, ignore_notice, NULL);

    const char *encoding = or_empty(pq.PQparameterStatus(handle, "server_encoding"));
    if (!equal(encoding, "UTF8"))
        return FAULT("the PostgreSQL database has the encoding %s, and must have UTF8. Make one "
                     "with: createdb --encoding=UTF8 --locale=C --template=template0 NAME",
                     encoding);

    const struct value limits[] = {TEXT(decimal(connection->timeout_ms)),
                                   TEXT(decimal(3 * connection->timeout_ms))};
    return postgres_query(connection, (struct query){SET_UP_SQL, limits, COUNT(limits)}, NULL);
}

const struct error *postgres_connect(const char *url, int64_t timeout_ms,
                                     struct postgres_connection **connection)
{
    /* The URL overrides what comes before it, and not what comes after. The keepalives notice a
     * host that has vanished within five seconds. */
    const char *const options[][2] = {
        {"fallback_application_name", "postern"},
        {"target_session_attrs", "read-write"},
        {"connect_timeout", "3"},
        {"keepalives_idle", "2"},
        {"keepalives_interval", "1"},
        {"keepalives_count", "3"},
        {"tcp_user_timeout", "5000"},
        {"dbname", url},
        {"client_encoding", "UTF8"},
    };
    const char *keywords[COUNT(options) + 1] = {0}, *values[COUNT(options) + 1] = {0};
    struct postgres_connection *fresh = heap_alloc(sizeof *fresh);

    for (size_t i = 0; i < COUNT(options); i++) {
        keywords[i] = options[i][0];
        values[i] = options[i][1];
    }
    fresh->handle = pq.PQconnectdbParams(keywords, values, 1);
    fresh->timeout_ms = timeout_ms;

    const struct error *err = set_up(fresh);
    if (err)
        postgres_disconnect(fresh);
    *connection = err ? NULL : fresh;
    return err;
}

void postgres_disconnect(struct postgres_connection *connection)
{
    if (!connection)
        return;
    pq.PQfinish(connection->handle);
    for (size_t i = 0; i < STATEMENT_SLOTS; i++)
        free(connection->statements[i].sql);
    free(connection);
}

enum postgres_health postgres_health(const struct postgres_connection *connection)
{
    return connection->health;
}
