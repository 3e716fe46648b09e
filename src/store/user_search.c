#include "postern/store/user_search.h"

#include "metadata_terms.h"
#include "postern/base/buf.h"
#include "postern/base/clock.h"
#include "query.h"
#include "windows.h"

/* A value that more users than this have is a poor place to start a search from. */
#define BROAD_MATCHES 1000

/* SQL being put together. What a caller sent goes in as parameters only. */
struct builder {
    struct buf sql;
    struct value *parameters;
    size_t count;
    const char *created_at; /* how to name that column */
};

static void add(struct builder *b, const char *sql)
{
    buf_add(&b->sql, sql);
}

static void add_parameter(struct builder *b, const char *sql, struct value value)
{
    b->parameters = arena_grow(b->parameters, b->count, sizeof value);
    b->parameters[b->count++] = value;
    buf_addf(&b->sql, "%s$%zu", sql, b->count);
}

static void add_in(struct builder *b, const char *column, struct strings texts)
{
    buf_addf(&b->sql, "%s IN (%s", column, texts.count ? "" : "NULL");
    for (size_t i = 0; i < texts.count; i++)
        add_parameter(b, i ? ", " : "", TEXT(texts.items[i]));
    add(b, ")");
}

static const char *like_pattern(const char *before, const char *text)
{
    struct buf pattern = {0};

    buf_add(&pattern, before);
    for (; *text; text++) {
        if (strchr("%_!", *text))
            buf_add_char(&pattern, '!');
        buf_add_char(&pattern, *text);
    }
    buf_add_char(&pattern, '%');
    return pattern.data;
}

static void add_like(struct builder *b, const char *column, const char *before,
                     struct strings texts)
{
    add(b, "(1 = 0");
    for (size_t i = 0; i < texts.count; i++) {
        add_parameter(b, format(" OR %s LIKE ", column),
                      TEXT(like_pattern(before, texts.items[i])));
        add(b, " ESCAPE '!'");
    }
    add(b, ")");
}

/* A selective test starts from the factors' indexes. A broad one is asked of each user in turn, so
 * that a page stops at its limit. */
static void add_factor_condition(struct builder *b, const struct condition *c)
{
    bool selective = c->type == FACTOR_ID_IN || c->type == FACTOR_IDENTIFIER_IN;

    if (selective)
        add(b, "u.id IN (SELECT f.user_id FROM factors f WHERE ");
    else
        buf_addf(&b->sql, "%sEXISTS (SELECT 1 FROM factors f WHERE f.user_id = u.id AND ",
                 c->type == HAS_FACTOR && !c->truth ? "NOT " : "");
    /* The || keeps the planner from walking all factors of the kind. */
    add_parameter(b, c->type == FACTOR_IDENTIFIER_IN ? "f.kind = " : "f.kind || '' = ",
                  TEXT(factor_kind_names[c->kind]));
    add_parameter(b, " AND (f.expires_at = 0 OR f.expires_at > ", INT(clock_now()));
    add(b, c->type == HAS_FACTOR ? ")" : ") AND ");

    if (selective)
        add_in(b, c->type == FACTOR_ID_IN ? "f.id" : "f.identifier", c->texts);
    else if (c->type == FACTOR_IS_VERIFIED)
        add_parameter(b, "f.verified = ", INT(c->truth));
    else if (c->type != HAS_FACTOR)
        add_like(b, "f.identifier", c->type == FACTOR_IDENTIFIER_CONTAINS ? "%" : "", c->texts);
    add(b, ")");
}

static void add_term_rows(struct builder *b, const char *columns, const struct condition *c)
{
    struct term term = term_of(c->bag, c->texts, c->scalar);

    add_parameter(b, format("SELECT %s FROM metadata_terms t WHERE t.high = ", columns),
                  INT(term.high));
    add_parameter(b, " AND t.low = ", INT(term.low));
}

static void add_window(struct builder *b, const char *column, struct window window)
{
    if (window.first > INT64_MIN)
        add_parameter(b, format(" AND %s >= ", column), INT(window.first));
    if (window.last < INT64_MAX)
        add_parameter(b, format(" AND %s <= ", column), INT(window.last));
}

static void add_condition(struct builder *b, const struct condition *c, bool ask_each_user,
                          struct window window)
{
    switch (c->type) {
    case USER_ID_IN:
        add_in(b, "u.id", c->texts);
        add_in(b, " OR u.external_id", c->texts);
        break;
    case USER_IS_PENDING:
        add_parameter(b, "u.pending = ", INT(c->truth));
        break;
    case USER_CREATED_BETWEEN:
        add_parameter(b, format("%s > ", b->created_at), INT(c->after));
        add_parameter(b, format(" AND %s < ", b->created_at), INT(c->before));
        break;
    case USER_NAME_CONTAINS:
        add_like(b, "u.search_name", "%", c->texts);
        break;
    case USER_METADATA_HAS:
        add(b, ask_each_user ? "EXISTS (" : "u.seq IN (");
        add_term_rows(b, "t.user_seq", c);
        if (ask_each_user)
            add(b, " AND t.user_seq = u.seq");
        else
            add_window(b, "t.user_seq", window);
        add(b, ")");
        break;
    default:
        add_factor_condition(b, c);
    }
}

static fallible run(struct db *db, const struct builder *b, struct rows *rows)
{
    return db_search(db, (struct query){b->sql.data, b->parameters, b->count}, rows);
}

/* How a search is to be run. */
struct plan {
    const struct user_search *search;
    bool *broad; /* for each condition: no index leads to just a few users who meet it */
    struct windows windows;
    /* With windows: the seq of each user who meets a condition that is not broad. */
    struct rows listed;
};

static fallible is_broad(struct db *db, const struct condition *c, bool *broad)
{
    struct builder b = {0};
    struct rows rows;

    *broad = c->type != USER_ID_IN && c->type != FACTOR_ID_IN && c->type != FACTOR_IDENTIFIER_IN;
    if (c->type != USER_METADATA_HAS)
        return NULL;
    /* No planner can tell a common value from a rare one by its hash, so the index is asked. */
    add_term_rows(&b, "1", c);
    buf_addf(&b.sql, " LIMIT 1 OFFSET %d", BROAD_MATCHES);
    TRY(run(db, &b, &rows));
    *broad = rows.count > 0;
    return NULL;
}

/* Users are stored in about the order of their creation, so a time narrows the span a great deal.
 */
static fallible find_span(struct db *db, const struct user_search *search, struct window *span)
{
    const struct condition *c = search->conditions, *end = c + search->condition_count;
    struct rows rows;

    while (c < end && c->type != USER_CREATED_BETWEEN)
        c++;
    if (c == end || search->any)
        return window_of_table(db, "users", span);
    TRY(QUERY(db, &rows,
              "SELECT MIN(seq), MAX(seq) FROM users WHERE created_at > $1 AND created_at < $2",
              INT(c->after), INT(c->before)));
    *span = (struct window){rows.cells[0].integer, rows.cells[1].integer};
    return NULL;
}

/* Once, since a list of a thousand addresses is too slow to look up again in each window. */
static fallible list_narrow_matches(struct db *db, struct plan *plan)
{
    struct builder b = {0};

    for (size_t i = 0; i < plan->search->condition_count; i++) {
        if (plan->broad[i])
            continue;
        add(&b, b.sql.size ? " UNION " : "");
        add(&b, "SELECT u.seq FROM users u WHERE ");
        add_condition(&b, &plan->search->conditions[i], false, ONE_WINDOW.left);
    }
    return b.sql.size ? run(db, &b, &plan->listed) : NULL;
}

static void add_listed(struct builder *b, const struct rows *listed, struct window window)
{
    size_t count = 0;

    for (size_t i = 0; i < listed->count; i++) {
        struct value seq = listed->cells[i];

        if (seq.integer >= window.first && seq.integer <= window.last)
            add_parameter(b, count++ ? ", " : " OR u.seq IN (", seq);
    }
    add(b, count ? ")" : "");
}

static fallible make_plan(struct db *db, const struct user_search *search, struct plan *plan)
{
    size_t broad = 0;

    *plan = (struct plan){search, NEW_ARRAY(bool, search->condition_count), .windows = ONE_WINDOW};
    /* Then nothing depends on the answer. */
    if (!db_needs_short_reads(db) && (search->any || search->condition_count < 2))
        return NULL;
    /* Its index alone answers this, as quickly as it would give the span. */
    if (search->condition_count == 1 && search->conditions->type == USER_CREATED_BETWEEN)
        return NULL;
    for (size_t i = 0; i < search->condition_count; i++) {
        TRY(is_broad(db, &search->conditions[i], &plan->broad[i]));
        broad += plan->broad[i];
    }
    if (!db_needs_short_reads(db) || !broad || (!search->any && broad < search->condition_count))
        return NULL;
    plan->windows.width = WINDOW_ROWS;
    TRY(list_narrow_matches(db, plan));
    return find_span(db, search, &plan->windows.left);
}

static struct builder start_query(const char *columns, const struct plan *plan,
                                  struct window window)
{
    const struct user_search *search = plan->search;
    bool narrowed = search->condition_count > 1 && !search->any;
    /* The + keeps the planner from walking the index of times anew for each window. */
    struct builder b = {.created_at = plan->windows.width ? "+u.created_at" : "u.created_at"};

    buf_addf(&b.sql, "SELECT %s FROM users u WHERE (%s", columns,
             search->condition_count ? "" : "1 = 1");
    for (size_t i = 0, added = 0; i < search->condition_count; i++) {
        if (plan->windows.width && !plan->broad[i])
            continue;
        add(&b, !added++ ? "(" : search->any ? " OR (" : " AND (");
        add_condition(&b, &search->conditions[i], narrowed && plan->broad[i], window);
        add(&b, ")");
    }
    add_listed(&b, &plan->listed, window);
    add(&b, ")");
    add_window(&b, "u.seq", window);
    return b;
}

static fallible count_matches(struct db *db, const struct plan *plan, int64_t *total)
{
    struct windows windows = plan->windows;

    if (!plan->search->condition_count)
        return store_user_count(db, total);
    *total = 0;
    for (struct window window; window_next(&windows, false, &window);) {
        struct builder b = start_query("COUNT(*)", plan, window);
        struct rows rows;

        TRY(run(db, &b, &rows));
        *total += rows.cells[0].integer;
    }
    return NULL;
}

struct match {
    const char *id;
    int64_t seq;
};

/* Up to `wanted` of them, from the cursor on. */
static fallible find_matches(struct db *db, const struct plan *plan, size_t wanted,
                             struct match *matches, size_t *count)
{
    const struct user_search *search = plan->search;
    struct windows windows = plan->windows;
    struct window window;

    if (search->after_seq)
        windows_skip_through(&windows, search->newest_first, search->after_seq);
    for (*count = 0; *count < wanted && window_next(&windows, search->newest_first, &window);) {
        struct builder b = start_query("u.id, u.seq", plan, window);
        struct rows rows;

        add(&b, search->newest_first ? " ORDER BY u.seq DESC" : " ORDER BY u.seq");
        add_parameter(&b, " LIMIT ", INT((int64_t)(wanted - *count)));
        TRY(run(db, &b, &rows));
        for (size_t i = 0; i < rows.count; i++) {
            struct row row = row_at(&rows, i);

            matches[*count].id = next_text(&row);
            matches[(*count)++].seq = next_int(&row);
        }
    }
    return NULL;
}

const struct error *store_user_search(struct db *db, const struct user_search *search,
                                      struct user_page *page)
{
    size_t limit = (size_t)search->limit, count;
    struct match *matches = NEW_ARRAY(struct match, limit + 1);
    struct plan plan;

    TRY(make_plan(db, search, &plan));
    TRY(find_matches(db, &plan, limit + 1, matches, &count));

    bool more = count > limit;
    *page = (struct user_page){.users = NEW_ARRAY(struct user *, count),
                               .next_seq = more ? matches[limit - 1].seq : 0};
    for (size_t i = 0; i < count - more; i++) {
        TRY(store_user_by_id(db, matches[i].id, &page->users[page->count]));
        page->count += page->users[page->count] != NULL;
    }
    page->total = (int64_t)page->count;
    if (search->without_total || (!more && !search->after_seq))
        return NULL;
    return count_matches(db, &plan, &page->total);
}
