/* Searches that read SQLite a window at a time find what one pass over the rows finds. */
#include "postern/auth/users.h"
#include "postern/base/clock.h"
#include "postern/store/audit.h"
#include "postern/store/user_search.h"
#include "store/windows.h"
#include "support.h"

/* Several windows, and more matches than a search is ever started from. */
#define ROWS (3 * WINDOW_ROWS + 5)

/* User n has seq n. Some are missing, and so is most of one window. */
static bool exists(int64_t n)
{
    return n % 7 != 3 && (n <= WINDOW_ROWS + 1 || n > 2 * WINDOW_ROWS - 1);
}

static bool is_pending(int64_t n)
{
    return n % 5 == 0 || n % WINDOW_ROWS <= 1;
}

static bool is_even(int64_t n)
{
    return n % 2 == 0;
}

/* Not quite in the order of seq, as after an import. */
static int64_t created_at(int64_t n)
{
    return n % 1000 ? n : ROWS - n;
}

static int with_rows(void **state)
{
    with_project(state);

    struct db *db = &((struct ctx *)*state)->db;
    assert_ok(store_begin(db));
    for (int64_t n = 1; n <= ROWS; n++) {
        struct user *user = user_blank();
        const struct audit_event event = {.created_at = clock_now(),
                                          .action = is_pending(n) ? "wanted" : "other",
                                          .actor = "backend",
                                          .ip_address = "",
                                          .details = "{}"};

        user->pending = is_pending(n);
        user->created_at = created_at(n);
        user->external_id = format("n%d", (int)n);
        user->metadata[BAG_TRUSTED] = is_even(n) ? "{\"even\":true}" : "{}";
        assert_ok(store_user_insert(db, user));
        assert_int_equal(user->seq, n);
        if (!exists(n))
            assert_ok(store_user_delete(db, user));
        assert_ok(store_audit_insert(db, &event));
    }
    assert_ok(store_commit(db));
    return 0;
}

enum {
    PENDING,
    EVEN,
    CREATED,
    NAMED,
    CONDITIONS
};

static bool meets(int condition, int64_t n)
{
    const bool truths[CONDITIONS] = {is_pending(n), is_even(n),
                                     created_at(n) > 1500 && created_at(n) < 5000, n == 4100};

    return truths[condition];
}

/* `chosen` has a bit for each condition. */
static bool matches(unsigned chosen, bool any, int64_t n)
{
    for (int condition = 0; condition < CONDITIONS; condition++)
        if (chosen >> condition & 1 && meets(condition, n) == any)
            return any && exists(n);
    return !any && exists(n);
}

static struct user_search search_of(unsigned chosen, bool any, bool newest_first)
{
    static const char *path[] = {"even"}, *name[] = {"n4100"};
    const struct condition all[CONDITIONS] = {
        {USER_IS_PENDING, .truth = true},
        {USER_METADATA_HAS, .bag = BAG_TRUSTED, .texts = {path, 1}, .scalar = json_true()},
        {USER_CREATED_BETWEEN, .after = 1500, .before = 5000},
        {USER_ID_IN, .texts = {name, 1}},
    };
    struct condition *conditions = NEW_ARRAY(struct condition, CONDITIONS);
    size_t count = 0;

    for (int condition = 0; condition < CONDITIONS; condition++)
        if (chosen >> condition & 1)
            conditions[count++] = all[condition];
    return (struct user_search){conditions, count, any, newest_first, .limit = 700};
}

static void check_pages(struct db *db, unsigned chosen, bool any, bool newest_first)
{
    ARENA_SCOPE();
    struct user_search search = search_of(chosen, any, newest_first);
    int64_t *expected = NEW_ARRAY(int64_t, ROWS + 1), total = 0, seen = 0;
    struct user_page page;

    for (int64_t i = 1; i <= ROWS; i++)
        if (matches(chosen, any, newest_first ? ROWS + 1 - i : i))
            expected[total++] = newest_first ? ROWS + 1 - i : i;
    do {
        assert_ok(store_user_search(db, &search, &page));
        assert_int_equal(page.total, total);
        for (size_t i = 0; i < page.count; i++)
            assert_int_equal(page.users[i]->seq, expected[seen++]);
    } while ((search.after_seq = page.next_seq));
    assert_int_equal(seen, total);
}

static void every_mix_of_conditions_pages_through_the_right_users(void **state)
{
    for (unsigned chosen = 1; chosen < 1U << CONDITIONS; chosen++)
        for (int way = 0; way < 4; way++)
            check_pages(&((struct ctx *)*state)->db, chosen, way & 1, way & 2);
}

static void a_cursor_may_be_any_number(void **state)
{
    const struct {
        int64_t after_seq;
        bool newest_first;
        int64_t first; /* 0 for an empty page */
    } cases[] = {{INT64_MAX, false, 0}, {INT64_MAX, true, ROWS - 4},
                 {INT64_MIN, false, 1}, {INT64_MIN, true, 0},
                 {1, true, 0},          {2, true, 1}};

    for (size_t i = 0; i < COUNT(cases); i++) {
        struct user_search search = search_of(1 << PENDING, false, cases[i].newest_first);
        struct user_page page;

        search.after_seq = cases[i].after_seq;
        assert_ok(store_user_search(&((struct ctx *)*state)->db, &search, &page));
        assert_int_equal(page.count ? page.users[0]->seq : 0, cases[i].first);
    }
}

static void audit_events_come_newest_first_across_windows(void **state)
{
    struct audit_filter filter = {.action = "wanted", .until = INT64_MAX, .before_seq = INT64_MAX};
    struct audit_events events;
    int64_t n = ROWS + 1;

    do {
        assert_ok(store_audit_list(&((struct ctx *)*state)->db, &filter, 500, &events));
        for (size_t i = 0; i < events.count; i++) {
            while (!is_pending(--n))
                continue;
            assert_int_equal(events.items[i].seq, n);
            filter.before_seq = events.items[i].seq;
        }
    } while (events.count == 500);
    assert_int_equal(n, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_mix_of_conditions_pages_through_the_right_users),
        cmocka_unit_test(a_cursor_may_be_any_number),
        cmocka_unit_test(audit_events_come_newest_first_across_windows),
    };

    return cmocka_run_group_tests(tests, with_rows, close_project);
}
