/* The store contract: what the rest of the program may assume of either database. It runs on
 * SQLite, and on PostgreSQL under `make test-postgres`. */
#include <inttypes.h>
#include <pthread.h>

#include "postern/auth/factors.h"
#include "postern/auth/users.h"
#include "postern/base/buf.h"
#include "postern/base/config.h"
#include "postern/base/id.h"
#include "postern/store/challenges.h"
#include "postern/store/copy.h"
#include "postern/store/project.h"
#include "store/driver.h"
#include "support.h"

/* More than PostgreSQL's pool holds, so that some wait for a connection. */
#define THREADS 24
#define ROUNDS 20

static struct store *open_empty_store(bool sqlite)
{
    struct store *store;

    assert_ok(config_set("server.data_dir", scratch_folder()));
    assert_ok(store_open(sqlite ? NULL : scratch_database(), &store));
    return store;
}

static int with_store(void **state)
{
    with_defaults(state);

    struct db *db = *state = NEW(struct db);
    db->store = open_empty_store(false);
    assert_ok(store_begin(db));
    assert_ok(QUERY0(db, NULL, "CREATE TABLE numbers (id BIGINT PRIMARY KEY, n BIGINT NOT NULL)"));
    assert_ok(store_commit(db));
    return 0;
}

static int close_store(void **state)
{
    store_close(((struct db *)*state)->store);
    return 0;
}

static int empty_tables(void **state)
{
    struct db *db = *state;

    store_rollback(db);
    assert_ok(store_begin(db));
    assert_ok(QUERY0(db, NULL, "DELETE FROM numbers"));
    assert_ok(QUERY0(db, NULL, "DELETE FROM users"));
    assert_ok(store_commit(db));
    return 0;
}

static int64_t number(struct db *db, const char *sql)
{
    struct rows rows;

    assert_ok(QUERY0(db, &rows, sql));
    assert_int_equal(rows.count, 1);
    assert_int_equal(rows.cells[0].type, VALUE_INT);
    return rows.cells[0].integer;
}

static fallible put_number(struct db *db, int64_t id, int64_t n)
{
    return QUERY(db, NULL, "INSERT INTO numbers (id, n) VALUES ($1, $2)", INT(id), INT(n));
}

/* In the open transaction. */
static struct user *add_user(struct db *db, const char *external_id)
{
    struct user *user = user_blank();

    user->external_id = external_id;
    assert_ok(store_user_insert(db, user));
    return user;
}

/* A thread's part in a race. cmocka cannot fail a test from another thread, so it only reports. */
struct racer {
    pthread_t thread;
    struct arena *arena;
    pthread_barrier_t *together;
    const struct error *(*run)(struct racer *racer);
    struct db db;
    int64_t index, wins;
    const struct error *err;
};

static void *run_racer(void *argument)
{
    struct racer *racer = argument;

    arena_use(racer->arena);
    pthread_barrier_wait(racer->together);
    racer->err = racer->run(racer);
    store_rollback(&racer->db);
    return NULL;
}

/* Starts the threads at the same moment, and returns their wins in all. */
static int64_t race(struct store *store, unsigned count,
                    const struct error *(*run)(struct racer *racer))
{
    struct racer *racers = NEW_ARRAY(struct racer, count);
    pthread_barrier_t together;
    int64_t wins = 0;

    pthread_barrier_init(&together, NULL, count);
    for (unsigned i = 0; i < count; i++) {
        racers[i] = (struct racer){
            .arena = arena_new(), .together = &together, .run = run, .db.store = store, .index = i};
        assert_int_equal(pthread_create(&racers[i].thread, NULL, run_racer, &racers[i]), 0);
    }
    for (unsigned i = 0; i < count; i++)
        pthread_join(racers[i].thread, NULL);
    for (unsigned i = 0; i < count; i++) {
        assert_ok(racers[i].err);
        wins += racers[i].wins;
        arena_free(racers[i].arena);
    }
    pthread_barrier_destroy(&together);
    return wins;
}

static void values_come_back_as_they_went_in(void **state)
{
    const size_t big = 2 * MIB;
    const char *texts[] = {"",
                           "007",
                           "it's \"quoted\" \\ $1 ?1 -- ;",
                           "Zoë 日本 🔑\r\n\t",
                           "{\"b\":1.50,\"a\":\"\\u0000\"}",
                           memset(arena_alloc(big + 1), 'x', big)};
    struct db *db = *state;
    struct rows rows;

    for (size_t i = 0; i < COUNT(texts); i++) {
        assert_ok(QUERY(db, &rows, "SELECT $1, $2, $3, $4", TEXT(texts[i]), TEXT(NULL),
                        INT(INT64_MIN), INT(INT64_MAX)));
        assert_int_equal(rows.cells[0].type, VALUE_TEXT);
        assert_string_equal(rows.cells[0].text, texts[i]);
        assert_int_equal(rows.cells[1].type, VALUE_NULL);
        assert_true(rows.cells[2].integer == INT64_MIN && rows.cells[3].integer == INT64_MAX);
    }
    assert_ok(QUERY(db, &rows, "SELECT $1, $2, $3, $4", INT(7), INT(0), TEXT("7"), TEXT(NULL)));
    assert_int_equal(rows.cells[0].type, VALUE_INT);
    assert_int_equal(rows.cells[2].type, VALUE_TEXT);
    assert_ok(db_search(db, (struct query){"SELECT $1 + 1", (struct value[]){INT(7)}, 1}, &rows));
    assert_int_equal(rows.cells[0].integer, 8);
}

static void counts_sums_and_truth_values_are_integers(void **state)
{
    struct db *db = *state;

    assert_ok(store_begin(db));
    assert_ok(put_number(db, 1, 40));
    assert_ok(put_number(db, 2, 2));
    assert_int_equal(number(db, "SELECT COUNT(*) FROM numbers"), 2);
    assert_int_equal(number(db, "SELECT SUM(n) FROM numbers"), 42);
    assert_int_equal(number(db, "SELECT EXISTS (SELECT 1 FROM numbers)"), 1);
    assert_int_equal(number(db, "SELECT 1 = 2"), 0);
}

static void text_is_ordered_and_compared_by_its_bytes(void **state)
{
    const char *sorted[] = {"-b", "A",         "B", "_a", "a",  "a-c",
                            "ab", "e\xcc\x81", "z", "é",  "ｚ", "🔑"};
    struct db *db = *state;
    struct rows rows;

    assert_ok(store_begin(db));
    for (size_t i = COUNT(sorted); i--;)
        add_user(db, sorted[i]);
    assert_ok(QUERY0(db, &rows, "SELECT external_id FROM users ORDER BY external_id"));
    assert_int_equal(rows.count, COUNT(sorted));
    for (size_t i = 0; i < rows.count; i++)
        assert_string_equal(rows.cells[i].text, sorted[i]);
    assert_int_equal(number(db, "SELECT COUNT(*) FROM users WHERE external_id < 'a'"), 4);
}

static void only_a_commit_shows_work_to_others(void **state)
{
    struct db *db = *state, other = {.store = db->store};

    assert_ok(store_begin(db));
    assert_ok(put_number(db, 1, 1));
    store_rollback(db);
    assert_ok(store_begin(db));
    assert_ok(put_number(db, 2, 2));
    assert_int_equal(number(db, "SELECT SUM(n) FROM numbers"), 2);
    assert_int_equal(number(&other, "SELECT COUNT(*) FROM numbers"), 0);
    assert_ok(store_commit(db));
    assert_int_equal(number(&other, "SELECT SUM(n) FROM numbers"), 2);
}

static void an_event_loop_is_sent_away_before_it_would_wait(void **state)
{
    struct db loop = {((struct db *)*state)->store, .must_not_wait = true};
    const struct error *begin = store_begin(&loop), *read = store_ping(&loop);

    assert_true(begin && begin->run_again);
    if (loop.store->driver == &sqlite_driver)
        assert_ok(read);
    else
        assert_true(read && read->run_again);
}

static void a_failed_statement_leaves_the_store_usable(void **state)
{
    struct db *db = *state;

    for (int twice = 0; twice < 2; twice++) {
        assert_fails(QUERY0(db, NULL, "SELECT n FROM no_such_table"), internal_server_error);
        assert_ok(store_begin(db));
        assert_ok(put_number(db, 1, 1));
        assert_non_null(put_number(db, 1, 1));
        store_rollback(db);
        assert_int_equal(number(db, "SELECT COUNT(*) FROM numbers"), 0);
    }
}

/* A statement's own commit fails after its result has been sent, as a late timeout can too. */
static void an_error_after_the_last_result_shifts_no_later_answer(void **state)
{
    struct db *db = *state;

    if (db->store->driver == &sqlite_driver)
        skip();
    assert_ok(QUERY0(db, NULL, "CREATE TABLE late (n BIGINT UNIQUE INITIALLY DEFERRED)"));
    assert_fails(QUERY0(db, NULL, "INSERT INTO late VALUES (1), (1)"), server_busy);
    for (int i = 0; i < 3; i++) {
        struct rows rows = {0};

        assert_ok(QUERY(db, &rows, "SELECT $1", INT(i)));
        assert_int_equal(rows.count, 1);
        assert_int_equal(rows.cells[0].integer, i);
    }
}

/* PostgreSQL answers the COMMIT of a failed transaction with a rollback, and no error. */
static void a_commit_succeeds_only_if_the_work_was_kept(void **state)
{
    struct db *db = *state;

    assert_ok(store_begin(db));
    assert_ok(put_number(db, 1, 1));
    assert_non_null(put_number(db, 1, 1));

    bool kept = store_commit(db) == NULL;
    assert_int_equal(number(db, "SELECT COUNT(*) FROM numbers"), kept);
}

static void there_is_no_end_to_distinct_statements(void **state)
{
    struct db *db = *state;

    for (int in_transaction = 0; in_transaction < 2; in_transaction++) {
        if (in_transaction)
            assert_ok(store_begin(db));
        for (int i = 0; i < 600; i++)
            assert_int_equal(number(db, format("SELECT %d", i % 300)), i % 300);
    }
    assert_ok(store_commit(db));
}

static void a_taken_value_is_reported_and_the_transaction_goes_on(void **state)
{
    struct db *db = *state;
    bool inserted;

    assert_ok(store_begin(db));

    struct user *first = add_user(db, "one"), *second = add_user(db, NULL), same = *second;
    assert_fails(store_user_insert(db, &same), duplicate_user_id);
    same.external_id = "one";
    assert_fails(store_user_update(db, &same), duplicate_user_external_id);
    same.id = id_new("user");
    assert_fails(store_user_insert(db, &same), duplicate_user_external_id);

    assert_ok(store_factor_insert(db, first->id, factor_new(FACTOR_EMAIL, "a@x.io"), &inserted));
    assert_true(inserted);
    assert_ok(store_factor_insert(db, second->id, factor_new(FACTOR_EMAIL, "a@x.io"), &inserted));
    assert_false(inserted);
    assert_ok(store_commit(db));
    assert_int_equal(number(db, "SELECT COUNT(*) FROM users"), 2);
}

static void a_deleted_user_takes_their_rows_and_not_their_number(void **state)
{
    struct db *db = *state;
    bool inserted;

    assert_ok(store_begin(db));

    struct user *user = add_user(db, NULL);
    struct session session = {id_new("session"),      user->id,        .salt = "",
                              .attributes = {"", ""}, .factors = "[]", .custom_claims = "{}"};
    assert_ok(store_factor_insert(db, user->id, factor_new(FACTOR_EMAIL, "a@x.io"), &inserted));
    assert_ok(store_session_insert(db, &session));
    assert_ok(store_challenge_put(db, &(struct challenge_row){"c", "test", user->id, .data = ""}));
    assert_ok(store_user_delete(db, user));
    assert_int_equal(number(db, "SELECT (SELECT COUNT(*) FROM factors) + (SELECT COUNT(*) FROM "
                                "sessions) + (SELECT COUNT(*) FROM challenges)"),
                     0);
    assert_true(add_user(db, NULL)->seq > user->seq);
}

/* On SQLite these share their flushes, as savepoints of one transaction. */
static const struct error *commit_two_in_three(struct racer *racer)
{
    struct db *db = &racer->db;
    struct rows rows;

    for (int64_t id = racer->index * ROUNDS; id < (racer->index + 1) * ROUNDS; id++) {
        bool keep = id % 3 != 0;

        TRY(store_begin(db));
        TRY(put_number(db, id, 1));
        TRY(put_number(db, -1 - id, 1));
        if (keep)
            TRY(store_commit(db));
        else if (id % 2 && !put_number(db, id, 1))
            return FAULT("row %" PRId64 " went in twice", id);
        store_rollback(db);

        TRY(QUERY(db, &rows, "SELECT 1 FROM numbers WHERE id IN ($1, $2)", INT(id), INT(-1 - id)));
        if (rows.count != (keep ? 2 : 0))
            return FAULT("transaction %" PRId64 " left %zu rows", id, rows.count);
    }
    return NULL;
}

static void parallel_commits_are_kept_whole_and_rollbacks_not_at_all(void **state)
{
    struct db *db = *state;

    race(db->store, THREADS, commit_two_in_three);
    assert_int_equal(number(db, "SELECT COUNT(*) FROM numbers"), 2 * THREADS * ROUNDS * 2 / 3);
    assert_int_equal(number(db, "SELECT COUNT(*) FROM numbers WHERE id >= 0 AND id % 3 = 0"), 0);
}

static const struct error *count_failures(struct racer *racer)
{
    struct ctx ctx = {.db = racer->db};
    struct user *user;

    for (int round = 0; round < ROUNDS; round++) {
        BEGIN(&ctx);
        TRY(user_lock(&ctx, "shared", &user));
        user->failures++;
        TRY(commit(&ctx));
    }
    return NULL;
}

static void no_change_is_lost_under_a_users_lock(void **state)
{
    struct db *db = *state;

    assert_ok(store_begin(db));
    add_user(db, "shared");
    assert_ok(store_commit(db));
    race(db->store, THREADS, count_failures);
    assert_int_equal(number(db, "SELECT failures FROM users"), THREADS * ROUNDS);
}

/* Two that read the same count would insert the same id. */
static const struct error *count_then_insert(struct racer *racer)
{
    struct rows rows;

    for (int round = 0; round < ROUNDS; round++) {
        TRY(store_begin(&racer->db));
        TRY(store_lock(&racer->db, "numbers"));
        TRY(QUERY0(&racer->db, &rows, "SELECT COUNT(*) FROM numbers"));
        TRY(put_number(&racer->db, rows.cells[0].integer, 1));
        TRY(store_commit(&racer->db));
    }
    return NULL;
}

static void a_locked_name_keeps_a_count_true(void **state)
{
    struct db *db = *state;

    race(db->store, THREADS, count_then_insert);
    assert_int_equal(number(db, "SELECT COUNT(*) FROM numbers"), THREADS * ROUNDS);
}

static const struct error *spend_each(struct racer *racer)
{
    for (int round = 0; round < ROUNDS; round++) {
        bool spent_now;

        TRY(store_begin(&racer->db));
        TRY(store_challenge_spend(&racer->db, format("%d", round), &spent_now));
        TRY(store_commit(&racer->db));
        racer->wins += spent_now;
    }
    return NULL;
}

static void a_challenge_is_spent_once(void **state)
{
    struct db *db = *state;

    assert_ok(store_begin(db));

    struct challenge_row row = {.kind = "test", .user_id = add_user(db, NULL)->id, .data = ""};
    for (int round = 0; round < ROUNDS; round++) {
        row.id = format("%d", round);
        assert_ok(store_challenge_put(db, &row));
    }
    assert_ok(store_commit(db));
    assert_int_equal(race(db->store, THREADS, spend_each), ROUNDS);
}

/* The first racer's key is not UTF-8, which PostgreSQL refuses along with the rest of a batch. */
static const struct error *look_up_own_keys(struct racer *racer)
{
    for (int round = 0; round < 5 * ROUNDS; round++) {
        const char *key = racer->index ? format("%" PRId64 ".%d", racer->index, round) : "\xff";
        struct query query = {racer->index % 8 == 7 ? "SELECT $1, 2" : "SELECT $1, 1",
                              (struct value[]){TEXT(key)}, 1};
        struct rows rows;
        const struct error *err = db_lookup(&racer->db, query, &rows);

        if (!racer->index && error_is(err, E_bad_request))
            continue;
        TRY(err);
        if (rows.count != 1 || !equal(rows.cells[0].text, key) ||
            rows.cells[1].integer != (racer->index % 8 == 7 ? 2 : 1))
            return FAULT("the lookup of %s got another's answer", key);
    }
    return NULL;
}

static void lookups_that_come_together_each_get_their_own_answer(void **state)
{
    race(((struct db *)*state)->store, THREADS, look_up_own_keys);
}

/* On SQLite the second would wait for the first to end, and the first for the second to start. */
static const struct error *lock_crosswise(struct racer *racer)
{
    static const char *const sql = "UPDATE numbers SET n = n + 1 WHERE id = $1";
    struct db *db = &racer->db;

    TRY(store_begin(db));
    TRY(QUERY(db, NULL, sql, INT(racer->index)));
    if (db->store->driver != &sqlite_driver)
        pthread_barrier_wait(racer->together);

    const struct error *err = QUERY(db, NULL, sql, INT(1 - racer->index));
    if (err)
        return err->run_again ? NULL : err;
    racer->wins++;
    return store_commit(db);
}

static void the_loser_of_a_deadlock_is_told_to_run_again(void **state)
{
    struct db *db = *state;

    assert_ok(store_begin(db));
    assert_ok(put_number(db, 0, 0));
    assert_ok(put_number(db, 1, 0));
    assert_ok(store_commit(db));

    int64_t wins = race(db->store, 2, lock_crosswise);
    assert_int_equal(wins, db->store->driver == &sqlite_driver ? 2 : 1);
    assert_int_equal(number(db, "SELECT SUM(n) FROM numbers"), 2 * wins);
}

/* Every row of the tables that the next test fills. */
static const char *contents(struct store *store)
{
    static const char *const queries[] = {
        "SELECT * FROM project",
        "SELECT * FROM users ORDER BY seq",
        "SELECT * FROM factors ORDER BY id",
    };
    struct db db = {.store = store};
    struct buf text = {0};
    struct rows rows;

    for (size_t i = 0; i < COUNT(queries); i++) {
        assert_ok(QUERY0(&db, &rows, queries[i]));
        for (const struct value *v = rows.cells; v < rows.cells + rows.count * rows.columns; v++)
            buf_addf(&text, "%d:%" PRId64 ":%s,", v->type, v->integer, or_empty(v->text));
    }
    return text.data;
}

static int64_t verified_factors;

static void note_progress(const struct copy_progress *progress)
{
    if (progress->verified && equal(progress->table, "factors"))
        verified_factors += progress->copied;
}

/* The factors' key has two columns, and with three to a user a batch ends inside one. */
static void a_copy_there_and_back_holds_the_same_rows(void **state)
{
    struct db first = {.store = open_empty_store(true)},
              second = {.store = open_empty_store(false)};
    struct store *third = open_empty_store(true);
    bool inserted;

    (void)state;
    assert_ok(store_begin(&first));
    assert_ok(store_project_insert(
        &first, &(struct project_row){.id = "p", .public_token = "t", .secret = "s"}, &inserted));
    for (int i = 0; i < 1000; i++) {
        struct user *user = add_user(&first, i % 2 ? format("Zoë's %d", i) : NULL);

        for (int position = 0; position < 3; position++) {
            struct factor *email = factor_new(FACTOR_EMAIL, format("%d.%d@x.io", i, position));

            email->position = position;
            assert_ok(store_factor_insert(&first, user->id, email, &inserted));
        }
    }

    const struct user *last = add_user(&first, NULL);
    assert_ok(store_user_delete(&first, last));
    assert_ok(store_commit(&first));

    assert_ok(store_copy(first.store, second.store, note_progress));
    assert_ok(store_copy(second.store, third, note_progress));
    assert_int_equal(verified_factors, 2 * 3000);
    assert_true(equal(contents(first.store), contents(second.store)));
    assert_true(equal(contents(first.store), contents(third)));
    assert_fails(store_copy(third, second.store, note_progress), internal_server_error);

    struct store *all[] = {first.store, second.store, third};
    for (size_t i = 0; i < COUNT(all); i++) {
        struct db db = {.store = all[i]};

        assert_ok(store_begin(&db));
        assert_int_equal(add_user(&db, NULL)->seq, last->seq + 1);
        store_rollback(&db);
        store_close(db.store);
    }
}

#define TEST(name) cmocka_unit_test_teardown(name, empty_tables)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(values_come_back_as_they_went_in),
        TEST(counts_sums_and_truth_values_are_integers),
        TEST(text_is_ordered_and_compared_by_its_bytes),
        TEST(only_a_commit_shows_work_to_others),
        TEST(an_event_loop_is_sent_away_before_it_would_wait),
        TEST(a_failed_statement_leaves_the_store_usable),
        TEST(an_error_after_the_last_result_shifts_no_later_answer),
        TEST(a_commit_succeeds_only_if_the_work_was_kept),
        TEST(there_is_no_end_to_distinct_statements),
        TEST(a_taken_value_is_reported_and_the_transaction_goes_on),
        TEST(a_deleted_user_takes_their_rows_and_not_their_number),
        TEST(parallel_commits_are_kept_whole_and_rollbacks_not_at_all),
        TEST(no_change_is_lost_under_a_users_lock),
        TEST(a_locked_name_keeps_a_count_true),
        TEST(a_challenge_is_spent_once),
        TEST(lookups_that_come_together_each_get_their_own_answer),
        TEST(the_loser_of_a_deadlock_is_told_to_run_again),
        TEST(a_copy_there_and_back_holds_the_same_rows),
    };

    return cmocka_run_group_tests(tests, with_store, close_store);
}
