#include "postern/store/sessions.h"

#include "postern/base/clock.h"
#include "query.h"
#include "row_hints.h"

#define BRIEF_COLUMNS "s.salt, s.expires_at, s.version, u.version, (SELECT generation FROM project)"
#define ALL_COLUMNS                                                                     \
    BRIEF_COLUMNS ", s.id, s.user_id, s.started_at, s.last_accessed_at, s.ip_address, " \
                  "s.user_agent, s.telemetry_id, s.factors, s.custom_claims, u.roles"
#define LIVE_SESSIONS " FROM sessions s JOIN users u ON u.id = s.user_id WHERE s.expires_at > $1 "

/* Three ways to the same row. */
struct lookup {
    const char *by_id, *with_hint, *at_hint;
};

/* The + keeps SQLite from going through the index of ids all the same. */
#define LOOKUP(columns)                                                                       \
    {                                                                                         \
        .by_id = "SELECT " columns LIVE_SESSIONS "AND s.id = $2",                             \
        .with_hint = "SELECT " columns ", s.rowid, u.rowid" LIVE_SESSIONS "AND s.id = $2",    \
        .at_hint = "SELECT " columns " FROM sessions s JOIN users u ON +u.id = +s.user_id "   \
                   "WHERE s.expires_at > $1 AND +s.id = $2 AND s.rowid = $3 AND u.rowid = $4" \
    }

static void read_brief(struct row *row, struct session *session)
{
    session->salt = next_text(row);
    session->expires_at = next_int(row);
    session->version = next_int(row);
    session->user_version = next_int(row);
    session->project_generation = next_int(row);
}

static void read_session(struct row row, struct session *session)
{
    read_brief(&row, session);
    session->id = next_text(&row);
    session->user_id = next_text(&row);
    session->started_at = next_int(&row);
    session->last_accessed_at = next_int(&row);
    session->attributes.ip_address = next_text(&row);
    session->attributes.user_agent = next_text(&row);
    session->telemetry_id = next_text(&row);
    session->factors = next_text(&row);
    session->custom_claims = next_text(&row);
    session->user_roles = next_text(&row);
}

/* Two text indexes cost more than all the rest of the query, so the rows are first looked for where
 * they last were. The conditions are the same either way: a wrong hint finds nothing. */
static fallible lookup_with_hint(struct db *db, const struct lookup *sql, const char *id,
                                 struct rows *rows)
{
    struct row_hint hint = row_hint_recall(id);
    const struct value key[] = {INT(clock_now()), TEXT(id), INT(hint.session), INT(hint.user)};

    if (hint.session) {
        TRY(db_lookup(db, (struct query){sql->at_hint, key, 4}, rows));
        if (rows->count)
            return NULL;
    }
    TRY(db_lookup(db, (struct query){sql->with_hint, key, 2}, rows));
    if (rows->count) {
        const struct value *last = rows->cells + rows->columns - 2;

        row_hint_remember(id,
                          (struct row_hint){(uint32_t)last[0].integer, (uint32_t)last[1].integer});
    }
    return NULL;
}

static fallible look_up(struct db *db, const struct lookup *sql, const char *id, struct rows *rows)
{
    if (db_has_rowids(db))
        return lookup_with_hint(db, sql, id, rows);

    const struct value key[] = {INT(clock_now()), TEXT(id)};
    return db_lookup(db, (struct query){sql->by_id, key, COUNT(key)}, rows);
}

const struct error *store_session_by_id(struct db *db, const char *id, struct session **session)
{
    static const struct lookup sql = LOOKUP(ALL_COLUMNS);
    struct rows rows;

    TRY(look_up(db, &sql, id, &rows));
    *session = rows.count ? NEW(struct session) : NULL;
    if (*session)
        read_session(row_at(&rows, 0), *session);
    return NULL;
}

const struct error *store_session_brief(struct db *db, const char *id, struct session **brief)
{
    static const struct lookup sql = LOOKUP(BRIEF_COLUMNS);
    struct rows rows;

    TRY(look_up(db, &sql, id, &rows));
    *brief = rows.count ? NEW(struct session) : NULL;
    if (*brief) {
        struct row row = row_at(&rows, 0);

        read_brief(&row, *brief);
        (*brief)->id = id;
    }
    return NULL;
}

const struct error *store_sessions_of_user(struct db *db, const char *user_id, int64_t limit,
                                           struct session_list *list)
{
    struct rows rows;

    TRY(QUERY(db, &rows,
              "SELECT " ALL_COLUMNS LIVE_SESSIONS
              "AND s.user_id = $2 ORDER BY s.started_at DESC, s.id DESC LIMIT $3",
              INT(clock_now()), TEXT(user_id), INT(limit)));
    *list = (struct session_list){NEW_ARRAY(struct session, rows.count), rows.count};
    for (size_t i = 0; i < rows.count; i++)
        read_session(row_at(&rows, i), &list->items[rows.count - 1 - i]);
    return NULL;
}

#define SESSION_VALUES(session)                                                              \
    TEXT((session)->id), INT((session)->version), INT((session)->last_accessed_at),          \
        INT((session)->expires_at), TEXT((session)->telemetry_id), TEXT((session)->factors), \
        TEXT((session)->custom_claims)

const struct error *store_session_insert(struct db *db, const struct session *session)
{
    return QUERY(db, NULL,
                 "INSERT INTO sessions (id, version, last_accessed_at, expires_at, telemetry_id, "
                 "factors, custom_claims, user_id, salt, started_at, ip_address, user_agent) "
                 "VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)",
                 SESSION_VALUES(session), TEXT(session->user_id), TEXT(session->salt),
                 INT(session->started_at), TEXT(session->attributes.ip_address),
                 TEXT(session->attributes.user_agent));
}

const struct error *store_session_update(struct db *db, const struct session *session)
{
    struct rows rows;

    TRY(QUERY(db, &rows,
              "UPDATE sessions SET version = $2, last_accessed_at = $3, expires_at = $4, "
              "telemetry_id = $5, factors = $6, custom_claims = $7 WHERE id = $1",
              SESSION_VALUES(session)));
    return rows.changed ? NULL : FAIL(session_not_found);
}

const struct error *store_session_delete(struct db *db, const char *id)
{
    struct rows rows;

    TRY(QUERY(db, &rows, "DELETE FROM sessions WHERE id = $1 AND expires_at > $2", TEXT(id),
              INT(clock_now())));
    return rows.changed ? NULL : FAIL(session_not_found);
}

const struct error *store_session_touch(struct db *db, const char *id, int64_t accessed_at)
{
    return QUERY(
        db, NULL,
        "UPDATE sessions SET last_accessed_at = $2 WHERE id = $1 AND last_accessed_at < $2",
        TEXT(id), INT(accessed_at));
}

const struct error *store_sessions_delete_of_user(struct db *db, const char *user_id,
                                                  const char *except_id)
{
    return QUERY(db, NULL, "DELETE FROM sessions WHERE user_id = $1 AND id <> $2", TEXT(user_id),
                 TEXT(or_empty(except_id)));
}
