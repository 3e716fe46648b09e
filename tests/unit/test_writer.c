/* SQLite's writer under a pool of one thread, whose jobs are all waiting before the first begins.
 */
#include <semaphore.h>

#include "postern/base/config.h"
#include "postern/base/pool.h"
#include "store/query.h"
#include "support.h"

#define MAX_BATCH 128

enum deed {
    COMMIT,
    COMMIT_TWICE,
    ROLL_BACK,
    WRITE_NOTHING,
    SPOIL_THE_BATCH,
};

struct writer {
    struct job job;
    struct db db;
    int64_t id;
    enum deed deed;
    bool committed, seen_by_readers, kept_arena;
    size_t depth;
};

static size_t depth;

static bool row_exists(struct db *db, int64_t id)
{
    struct rows rows;

    return !QUERY(db, &rows, "SELECT 1 FROM items WHERE id = $1", INT(id)) && rows.count;
}

/* A parent that is not there fails the COMMIT, and no statement before it. */
static fallible write_row(struct writer *writer, int64_t id)
{
    TRY(store_begin(&writer->db));
    TRY(QUERY(&writer->db, NULL, "INSERT INTO items VALUES ($1, $2)", INT(id),
              INT(writer->deed == SPOIL_THE_BATCH ? INT64_MAX : id)));
    return writer->deed == ROLL_BACK ? FAIL(bad_request) : store_commit(&writer->db);
}

static void run_writer(void *argument)
{
    struct writer *writer = argument;
    struct arena *arena = arena_new();

    arena_use(arena);
    writer->depth = ++depth;
    writer->committed = writer->deed != WRITE_NOTHING && !write_row(writer, writer->id);
    store_rollback(&writer->db);
    writer->seen_by_readers = row_exists(&writer->db, writer->id);
    if (writer->deed == COMMIT_TWICE)
        writer->committed &= !write_row(writer, -writer->id);
    depth--;
    writer->kept_arena = arena_use(NULL) == arena;
    arena_free(arena);
}

static void wait_at(void *gate)
{
    sem_wait(gate);
}

static struct writer *run_all(struct db *db, bool nests, const enum deed *deeds, size_t count)
{
    struct pool *pool =
        pool_new((struct pool_shape){"test", .threads = 1, .queue = count + 1, .nests = nests});
    struct writer *writers = NEW_ARRAY(struct writer, count);
    sem_t gate;
    struct job first = {.run = wait_at, .argument = &gate};

    assert_ok(store_begin(db));
    assert_ok(QUERY0(db, NULL, "DELETE FROM items"));
    assert_ok(store_commit(db));
    sem_init(&gate, 0, 0);
    assert_true(pool_submit(pool, &first));
    for (size_t i = 0; i < count; i++) {
        writers[i] = (struct writer){
            {.run = run_writer, .argument = &writers[i]}, *db, (int64_t)i + 1, .deed = deeds[i]};
        assert_true(pool_submit(pool, &writers[i].job));
    }
    sem_post(&gate);
    pool_free(pool);
    sem_destroy(&gate);

    for (size_t i = 0; i < count; i++) {
        assert_true(writers[i].kept_arena);
        assert_int_equal(writers[i].seen_by_readers, writers[i].committed);
        assert_int_equal(row_exists(db, writers[i].id), writers[i].committed);
    }
    return writers;
}

static void waiting_jobs_share_a_thread_up_to_the_size_of_a_batch(void **state)
{
    const size_t count = 2 * MAX_BATCH + 10;
    const struct writer *writers = run_all(*state, true, NEW_ARRAY(enum deed, count), count);

    for (size_t i = 0; i < count; i++) {
        assert_true(writers[i].committed);
        assert_int_equal(writers[i].depth, i % MAX_BATCH + 1);
    }
}

static void jobs_of_other_pools_run_one_after_another(void **state)
{
    const enum deed deeds[] = {COMMIT, COMMIT};

    assert_int_equal(run_all(*state, false, deeds, COUNT(deeds))[1].depth, 1);
}

static void a_job_that_commits_nothing_leaves_no_one_waiting(void **state)
{
    const enum deed deeds[] = {COMMIT, COMMIT, WRITE_NOTHING, COMMIT, ROLL_BACK, COMMIT};
    const struct writer *writers = run_all(*state, true, deeds, COUNT(deeds));

    for (size_t i = 0; i < COUNT(deeds); i++)
        assert_int_equal(writers[i].committed, deeds[i] == COMMIT);
}

static void a_failed_commit_fails_its_whole_batch_and_no_other(void **state)
{
    const enum deed deeds[] = {COMMIT, SPOIL_THE_BATCH, COMMIT, WRITE_NOTHING, COMMIT};
    const struct writer *writers = run_all(*state, true, deeds, COUNT(deeds));

    for (size_t i = 0; i < COUNT(deeds); i++)
        assert_int_equal(writers[i].committed, i == 4);
}

static void no_job_is_taken_on_above_callers_that_have_their_outcome(void **state)
{
    const enum deed deeds[] = {COMMIT, COMMIT_TWICE, WRITE_NOTHING, COMMIT};
    const struct writer *writers = run_all(*state, true, deeds, COUNT(deeds));

    assert_true(writers[1].committed);
    assert_int_equal(writers[2].depth, 3);
    assert_int_equal(writers[3].depth, 1);
}

static int open_store(void **state)
{
    with_defaults(state);

    struct db *db = *state = NEW(struct db);
    assert_ok(config_set("server.data_dir", scratch_folder()));
    assert_ok(store_open(NULL, &db->store));
    assert_ok(store_begin(db));
    assert_ok(QUERY0(db, NULL,
                     "CREATE TABLE items (id INT PRIMARY KEY, "
                     "parent INT REFERENCES items (id) DEFERRABLE INITIALLY DEFERRED)"));
    assert_ok(store_commit(db));
    return 0;
}

static int close_store(void **state)
{
    store_close(((struct db *)*state)->store);
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(waiting_jobs_share_a_thread_up_to_the_size_of_a_batch),
        cmocka_unit_test(jobs_of_other_pools_run_one_after_another),
        cmocka_unit_test(a_job_that_commits_nothing_leaves_no_one_waiting),
        cmocka_unit_test(a_failed_commit_fails_its_whole_batch_and_no_other),
        cmocka_unit_test(no_job_is_taken_on_above_callers_that_have_their_outcome),
    };

    return cmocka_run_group_tests(tests, open_store, close_store);
}
