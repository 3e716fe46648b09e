/* What only a clock that can be set will show. */
#include "postern/auth/claims.h"
#include "postern/auth/factors.h"
#include "postern/auth/lockout.h"
#include "postern/auth/passwords.h"
#include "postern/auth/session_view.h"
#include "postern/auth/user_show.h"
#include "postern/base/clock.h"
#include "postern/crypto/jwt.h"
#include "support.h"

#define START (1900000000 * SECONDS)

static struct password_attempt attempt_of(const char *email, const char *password)
{
    return (struct password_attempt){email, bytes_of(password),
                                     .session.changes.duration_minutes = 120};
}

static struct session_view sign_up(struct ctx *ctx, const char *email)
{
    struct password_attempt attempt = attempt_of(email, "plum-Orbit-lantern-91x");
    struct session_view view;
    struct login login;

    clock_set(START);
    assert_ok(password_create(ctx, &attempt, &(struct user_changes){0}, &login));
    assert_ok(session_view(ctx, login.session, login.user, &view));
    return view;
}

static fallible check(struct ctx *ctx, const char *jwt, struct session_view *view)
{
    return session_check(ctx, (struct session_ref){.jwt = jwt}, view);
}

static int64_t expiry_of(const char *jwt)
{
    struct jwt_parts parts;

    assert_true(jwt_split(jwt, &parts));
    return json_integer_value(json_object_get(jwt_claims(&parts), "exp")) * SECONDS;
}

static void a_jwt_is_reused_for_a_minute_and_no_longer(void **state)
{
    struct session_view first = sign_up(*state, "reuse@example.com"), later;

    clock_set(START + 59 * SECONDS);
    assert_ok(check(*state, first.jwt, &later));
    assert_string_equal(later.jwt, first.jwt);
    clock_set(START + 60 * SECONDS);
    assert_ok(check(*state, first.jwt, &later));
    assert_int_equal(expiry_of(later.jwt), START + 6 * MINUTES);
}

static void an_expired_jwt_is_refreshed_while_its_session_lives(void **state)
{
    struct session_view first = sign_up(*state, "refresh@example.com"), later;

    clock_set(START + 119 * MINUTES);
    assert_ok(check(*state, first.jwt, &later));
    assert_int_equal(expiry_of(later.jwt), START + 124 * MINUTES);
    assert_string_equal(later.token, first.token);
    clock_set(START + 120 * MINUTES);
    assert_fails(check(*state, later.jwt, &later), session_not_found);
}

static void a_lock_ends_after_an_hour_and_the_next_check_shows_it(void **state)
{
    struct password_attempt right = attempt_of("lock@example.com", "plum-Orbit-lantern-91x");
    struct password_attempt wrong = attempt_of("lock@example.com", "wrong");
    struct session_view view = sign_up(*state, right.email);
    struct shown_user shown;
    struct login login;

    for (int i = 0; i < 10; i++)
        assert_fails(password_authenticate(*state, &wrong, &login), unauthorized_credentials);
    clock_set(START + HOURS - 1);
    assert_fails(password_authenticate(*state, &right, &login), user_lock_limit_reached);
    assert_ok(check(*state, view.jwt, &view));
    assert_non_null(strstr(view.user, "\"is_locked\":true"));

    const char *id = json_text(json_read_stored(view.user), "user_id");
    assert_ok(user_show(*state, id, &shown));
    assert_non_null(strstr(shown.json, "\"is_locked\":true"));

    clock_set(START + HOURS);
    assert_ok(check(*state, view.jwt, &view));
    assert_non_null(strstr(view.user, "\"is_locked\":false"));
    assert_ok(user_show(*state, id, &shown));
    assert_non_null(strstr(shown.json, "\"is_locked\":false"));
    assert_fails(password_authenticate(*state, &wrong, &login), unauthorized_credentials);
    assert_ok(password_authenticate(*state, &right, &login));
}

/* As a login with any other factor would. */
static void forgive(struct ctx *ctx, const char *email)
{
    struct user *user;

    assert_ok(transaction_begin(ctx));
    assert_ok(user_lock_by_factor(ctx, FACTOR_EMAIL, email, &user, NULL));
    assert_ok(lockout_forgive(ctx, user, NULL));
    assert_ok(commit(ctx));
}

static void wrong_passwords_between_other_logins_add_up_only_if_they_come_close(void **state)
{
    struct password_attempt wrong = attempt_of("forgetful@example.com", "wrong");
    struct login login;

    sign_up(*state, wrong.email);
    for (int i = 0; i < 12; i++) {
        /* The count starts again at the third try, and the twelfth is its tenth. */
        clock_set(START + (i < 2 ? 0 : HOURS + (i - 2) * (HOURS - 1)));
        assert_fails(password_authenticate(*state, &wrong, &login), unauthorized_credentials);
        forgive(*state, wrong.email);
    }
    assert_fails(password_authenticate(*state, &wrong, &login), user_lock_limit_reached);
}

static void a_session_revoked_after_it_was_let_in_changes_nothing(void **state)
{
    struct ctx *backend = *state, browser = {.db = backend->db, .actor = ACTOR_BROWSER};
    struct session_ref ref = {.token = sign_up(backend, "revoked@example.com").token};
    struct user_changes changes = {.name.first = "Late"};
    struct session *session;
    struct user *user;

    assert_ok(session_find(&browser, ref, &session));
    browser.admitted_by = session;
    assert_ok(user_update(&browser, session->user_id, &changes, &user));
    assert_ok(session_revoke(backend, session->id));
    assert_fails(user_update(&browser, session->user_id, &changes, &user), session_not_found);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_jwt_is_reused_for_a_minute_and_no_longer),
        cmocka_unit_test(an_expired_jwt_is_refreshed_while_its_session_lives),
        cmocka_unit_test(a_lock_ends_after_an_hour_and_the_next_check_shows_it),
        cmocka_unit_test(wrong_passwords_between_other_logins_add_up_only_if_they_come_close),
        cmocka_unit_test(a_session_revoked_after_it_was_let_in_changes_nothing),
    };

    return cmocka_run_group_tests(tests, with_project, close_project);
}
