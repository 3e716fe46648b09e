/* The server's copy of its credentials, when several threads read them again at once. */
#include "postern/auth/project.h"
#include "postern/auth/rotation.h"
#include "postern/auth/upkeep.h"
#include "postern/store/project.h"
#include "store/driver.h"
#include "support.h"

/* The real database, but with something that happens after the project's row has been read, and
 * before its keys are. */
static struct {
    struct ctx *others;
    void (*event)(struct ctx *others);
} meanwhile;

static const struct error *interrupted_query(void *handle, void *transaction, struct query query,
                                             struct rows *rows)
{
    void (*event)(struct ctx *) = meanwhile.event;

    if (event && strstr(query.sql, "FROM signing_keys")) {
        ARENA_SCOPE();

        meanwhile.event = NULL;
        event(meanwhile.others);
    }
    return meanwhile.others->db.store->driver->query(handle, transaction, query, rows);
}

static void change_generation(struct ctx *ctx)
{
    struct project_row *row;

    assert_ok(store_begin(&ctx->db));
    assert_ok(store_project_lock(&ctx->db, &row));
    assert_ok(store_project_update(&ctx->db, row));
    assert_ok(commit(ctx));
}

static void refresh_overtaken_by(struct ctx *ctx, void (*event)(struct ctx *others))
{
    struct driver driver = *ctx->db.store->driver;
    struct store store = {&driver, ctx->db.store->handle};

    driver.query = interrupted_query;
    meanwhile.others = ctx;
    meanwhile.event = event;
    change_generation(ctx);
    assert_ok(project_refresh(&(struct db){.store = &store}));
    assert_true(meanwhile.event == NULL);
}

static void end_secret(struct ctx *ctx)
{
    assert_ok(secret_rotate(ctx, 0));
}

static void a_slow_reader_does_not_bring_an_ended_secret_back(void **state)
{
    const char *leaked = project()->secret;

    refresh_overtaken_by(*state, end_secret);
    assert_false(project_accepts_secret(leaked));
}

/* As by another process, which this one has yet to notice. */
static void revoke_keys(struct ctx *ctx)
{
    struct key_rotation rotation;

    assert_ok(signing_keys_rotate(ctx, true, &rotation));
}

static void be_overtaken_and_then_revoke_keys(struct ctx *ctx)
{
    assert_ok(project_refresh(&ctx->db));
    revoke_keys(ctx);
}

static void an_overtaken_reader_does_not_take_the_winner_to_be_current(void **state)
{
    struct ctx *ctx = *state;
    const char *revoked = project()->keys[0].id;
    struct project_row *row;

    refresh_overtaken_by(ctx, be_overtaken_and_then_revoke_keys);
    assert_null(project_key_by_id(project(), revoked));
    assert_ok(store_project_get(&ctx->db, &row));
    assert_int_equal(project()->generation, row->generation);
}

/* The server's upkeep would read the project too, at moments of its own. */
static int with_project_and_no_upkeep(void **state)
{
    with_project(state);
    upkeep_stop();
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_slow_reader_does_not_bring_an_ended_secret_back),
        cmocka_unit_test(an_overtaken_reader_does_not_take_the_winner_to_be_current),
    };

    return cmocka_run_group_tests(tests, with_project_and_no_upkeep, close_project);
}
