/* The short cuts that an event loop takes to SQLite's rows never change an answer. */
#include <errno.h>
#include <fcntl.h>
#include <sqlite3.h>
#include <sys/uio.h>
#include <unistd.h>

#include "postern/auth/users.h"
#include "postern/base/clock.h"
#include "postern/base/config.h"
#include "postern/base/id.h"
#include "store/query.h"
#include "store/row_hints.h"
#include "support.h"

static struct db loop_of(const struct ctx *ctx)
{
    return (struct db){.store = ctx->db.store, .must_not_wait = true};
}

/* Of a new user. */
static struct session *add_session(struct db *db, int64_t lifetime)
{
    struct user *user = user_blank();
    struct session *session = NEW(struct session);

    *session = (struct session){.id = id_new("session"),
                                .user_id = user->id,
                                .salt = random_token(),
                                .expires_at = clock_now() + lifetime,
                                .attributes = {"", ""},
                                .factors = "[]",
                                .custom_claims = "{}",
                                .user_version = user->version};
    assert_ok(store_begin(db));
    assert_ok(store_user_insert(db, user));
    assert_ok(store_session_insert(db, session));
    assert_ok(store_commit(db));
    return session;
}

static void revoke_session(struct db *db, const struct session *session)
{
    assert_ok(store_begin(db));
    assert_ok(store_session_delete(db, session->id));
    assert_ok(store_commit(db));
}

static bool is_found(struct db *db, const struct session *session)
{
    struct session *found;

    assert_ok(store_session_by_id(db, session->id, &found));
    if (found) {
        assert_string_equal(found->salt, session->salt);
        assert_int_equal(found->user_version, session->user_version);
    }
    return found;
}

static void a_wrong_hint_changes_no_answer(void **state)
{
    struct db *db = &((struct ctx *)*state)->db;
    struct session *ours = add_session(db, HOURS), *theirs = add_session(db, HOURS);

    assert_true(is_found(db, theirs));
    struct row_hint other = row_hint_recall(theirs->id);
    assert_true(is_found(db, ours));
    struct row_hint own = row_hint_recall(ours->id);
    assert_true(own.session && other.session > own.session && other.user > own.user);

    const struct row_hint wrong[] = {
        other, {own.session, other.user}, {other.session, own.user}, {UINT32_MAX, 0}};
    for (size_t i = 0; i < COUNT(wrong); i++) {
        row_hint_remember(ours->id, wrong[i]);
        assert_true(is_found(db, ours));
    }
    revoke_session(db, ours);
    for (size_t i = 0; i < COUNT(wrong); i++) {
        row_hint_remember(ours->id, wrong[i]);
        assert_false(is_found(db, ours));
    }
}

static void a_hint_revives_no_session(void **state)
{
    struct db *db = &((struct ctx *)*state)->db;
    struct session *expiring = add_session(db, HOURS), *revoked = add_session(db, HOURS);

    assert_true(is_found(db, revoked));
    revoke_session(db, revoked);
    /* This one takes the rowid that has come free. */
    add_session(db, HOURS);
    assert_false(is_found(db, revoked));

    assert_true(is_found(db, expiring));
    clock_set(expiring->expires_at);
    assert_false(is_found(db, expiring));
    clock_set(0);
}

static void a_round_sees_every_commit_before_it(void **state)
{
    struct db *db = &((struct ctx *)*state)->db, loop = loop_of(*state);
    struct session *session = add_session(db, HOURS);

    store_share_lookups(db->store, true);
    assert_true(is_found(&loop, session));
    store_share_lookups(db->store, false);
    revoke_session(db, session);
    store_share_lookups(db->store, true);
    assert_false(is_found(&loop, session));
    store_share_lookups(db->store, false);
}

static void only_lookups_share_a_transaction_and_time_never_runs_back(void **state)
{
    struct db *db = &((struct ctx *)*state)->db, loop = loop_of(*state);
    struct session *session = add_session(db, HOURS);
    struct session_list list;

    store_share_lookups(db->store, true);
    assert_true(is_found(&loop, session));
    revoke_session(db, session);
    assert_true(is_found(&loop, session));

    assert_ok(store_sessions_of_user(&loop, session->user_id, 1, &list));
    assert_int_equal(list.count, 0);
    assert_false(is_found(&loop, session));
    store_share_lookups(db->store, false);
}

/* Returns whether the kernel can now tell that the file's end is not in memory. */
static bool drop_from_memory(int fd)
{
    char byte;

    assert_int_equal(posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED), 0);
    bool dropped =
        preadv2(fd, &(struct iovec){&byte, 1}, 1, lseek(fd, -1, SEEK_END), RWF_NOWAIT) < 0 &&
        errno == EAGAIN;
    assert_int_equal(posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED), 0);
    return dropped;
}

static void empty_the_log(void)
{
    sqlite3 *own;

    assert_int_equal(sqlite3_open(config_data_path(SQLITE_FILE), &own), SQLITE_OK);
    sqlite3_busy_timeout(own, 60000);
    assert_int_equal(sqlite3_exec(own, "PRAGMA wal_checkpoint(TRUNCATE)", NULL, NULL, NULL),
                     SQLITE_OK);
    sqlite3_close(own);
}

static void a_read_from_the_disk_is_left_to_a_lane(void **state)
{
    const struct query all = {.sql = "SELECT SUM(length(x)) FROM filler"};
    struct db *db = &((struct ctx *)*state)->db, loop = loop_of(*state);
    const int64_t size = 24 * (int64_t)MIB;
    struct session *session = add_session(db, HOURS);
    struct rows rows;

    assert_ok(store_begin(db));
    assert_ok(QUERY0(db, NULL, "CREATE TABLE filler (x TEXT)"));
    assert_ok(QUERY(db, NULL, "INSERT INTO filler VALUES (hex(zeroblob($1 / 2)))", INT(size)));
    assert_ok(store_commit(db));
    empty_the_log();

    /* It stays open: closing it would drop SQLite's locks. */
    if (!drop_from_memory(open(config_data_path(SQLITE_FILE), O_RDONLY | O_CLOEXEC)))
        skip();
    store_share_lookups(db->store, true);

    const struct error *err = db_lookup(&loop, all, &rows);
    assert_true(err && err->run_again && err->for_disk);

    assert_ok(db_lookup(db, all, &rows));
    assert_int_equal(rows.cells[0].integer, size);
    assert_true(is_found(db, session));
    assert_true(is_found(&loop, session));
    store_share_lookups(db->store, false);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_wrong_hint_changes_no_answer),
        cmocka_unit_test(a_hint_revives_no_session),
        cmocka_unit_test(a_round_sees_every_commit_before_it),
        cmocka_unit_test(only_lookups_share_a_transaction_and_time_never_runs_back),
        cmocka_unit_test(a_read_from_the_disk_is_left_to_a_lane),
    };

    return cmocka_run_group_tests(tests, with_project, close_project);
}
