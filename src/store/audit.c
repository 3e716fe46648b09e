#include "postern/store/audit.h"

#include "query.h"
#include "windows.h"

const struct error *store_audit_insert(struct db *db, const struct audit_event *event)
{
    return QUERY(
        db, NULL,
        "INSERT INTO audit_events (created_at, action, actor, user_id, ip_address, details) "
        "VALUES ($1, $2, $3, $4, $5, $6)",
        INT(event->created_at), TEXT(event->action), TEXT(event->actor), TEXT(event->user_id),
        TEXT(event->ip_address), TEXT(event->details));
}

/* Two statements, because neither planner would use the index behind an OR. */
#define SELECT_EVENTS(users)                                                              \
    "SELECT e.seq, e.created_at, e.action, e.actor, e.user_id, e.ip_address, e.details, " \
    "(SELECT f.identifier FROM factors f WHERE f.user_id = e.user_id "                    \
    "AND f.kind || '' IN ('email', 'phone') ORDER BY f.position LIMIT 1) "                \
    "FROM audit_events e WHERE " users " AND ($2 = '' OR e.actor = $2) "                  \
    "AND ($3 = '' OR e.action = $3 OR substr(e.action, 1, length($3) + 1) = $3 || '.') "  \
    "AND e.created_at >= $4 AND e.created_at < $5 AND e.seq BETWEEN $6 AND $7 "           \
    "ORDER BY e.seq DESC LIMIT $8"

static void read_event(struct row row, struct audit_event *event)
{
    event->seq = next_int(&row);
    event->created_at = next_int(&row);
    event->action = next_text(&row);
    event->actor = next_text(&row);
    event->user_id = next_text(&row);
    event->ip_address = next_text(&row);
    event->details = next_text(&row);
    event->user_address = next_text(&row);
}

const struct error *store_audit_list(struct db *db, const struct audit_filter *filter,
                                     int64_t limit, struct audit_events *events)
{
    const char *sql = filter->user_id ? SELECT_EVENTS("e.user_id = $1") : SELECT_EVENTS("$1 = ''");
    struct windows windows = ONE_WINDOW;
    struct window window;

    if (!filter->user_id && db_needs_short_reads(db)) {
        windows.width = WINDOW_ROWS;
        TRY(window_of_table(db, "audit_events", &windows.left));
    }
    windows_skip_through(&windows, true, filter->before_seq);

    *events = (struct audit_events){NEW_ARRAY(struct audit_event, (size_t)limit), 0};
    while ((int64_t)events->count < limit && window_next(&windows, true, &window)) {
        struct rows rows;

        TRY(QUERY(db, &rows, sql, TEXT(or_empty(filter->user_id)), TEXT(or_empty(filter->actor)),
                  TEXT(or_empty(filter->action)), INT(filter->since), INT(filter->until),
                  INT(window.first), INT(window.last), INT(limit - (int64_t)events->count)));
        for (size_t i = 0; i < rows.count; i++)
            read_event(row_at(&rows, i), &events->items[events->count++]);
    }
    return NULL;
}
