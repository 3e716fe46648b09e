#include <math.h>
#include <semaphore.h>
#include <time.h>

#include "postern/base/cache.h"
#include "postern/base/clock.h"
#include "postern/base/encoding.h"
#include "postern/base/id.h"
#include "postern/base/json_writer.h"
#include "postern/base/pool.h"
#include "postern/base/text.h"
#include "postern/crypto/vault.h"
#include "support.h"

static void json_comes_back_as_it_was_sent(void **state)
{
    /* The reals are as ECMAScript prints them. */
    static const char *const texts[] = {
        "[19.99,0.1,0.30000000000000004,1.0,-0.0,1e+21,5e-324,5.684341886080802e-14]",
        "[1.7976931348623157e+308,9223372036854775807,-9223372036854775808,9007199254740993]",
        "{\"z\":null,\"a\":{\"\":[]},\"m\":\"\\u0000\\u001f\\n\\\"\\\\/é😀\"}",
        "[\"[\",\"{\",\"1.00000000000000000001\"]",
    };
    json_t *value;

    (void)state;
    for (size_t i = 0; i < COUNT(texts); i++) {
        assert_ok(json_read("It", bytes_of(texts[i]), &value));
        assert_string_equal(json_write(value), texts[i]);
    }
}

static void the_short_cut_for_one_string_agrees_with_jansson(void **state)
{
    static const char alphabet[] = "{}\":, \\na\t\x7F\xC3";
    uint64_t seed = 2;

    (void)state;
    for (int i = 0; i < 5000; i++) {
        char text[] = "{\"ab\": \"cd\"} ";
        size_t size = sizeof text - 1 - next_random(&seed) % 3;
        json_t *ours;

        for (uint64_t edits = next_random(&seed) % 3; edits; edits--)
            text[next_random(&seed) % size] = alphabet[next_random(&seed) % sizeof alphabet];

        json_t *theirs =
            memchr(text, 0, size) ? NULL : json_loadb(text, size, JSON_DECODE_ANY, NULL);
        bool refused = json_read("It", (struct bytes){(unsigned char *)text, size}, &ours);
        assert_true(refused ? !theirs : json_equal(ours, theirs));
    }
}

static void a_number_that_cannot_be_held_is_refused(void **state)
{
    static const char *const numbers[] = {
        "9223372036854775808", "-9223372036854775809",      "1e400", "1e-400",
        "9007199254740993.0",  "0.12345678901234567890123",
    };
    json_t *value;

    (void)state;
    for (size_t i = 0; i < COUNT(numbers); i++)
        assert_fails(json_read("It", bytes_of(numbers[i]), &value), bad_request);
    assert_ok(json_read("It", bytes_of("[19.9900,1E2,0.000]"), &value));
    assert_string_equal(json_write(value), "[19.99,100.0,0.0]");
}

static void every_double_survives_writing_and_reading(void **state)
{
    uint64_t seed = 1;

    (void)state;
    for (int i = 0; i < 5000; i++) {
        uint64_t bits = next_random(&seed);
        double number;
        json_t *value;

        memcpy(&number, &bits, sizeof number);
        if (!isfinite(number))
            continue;
        assert_ok(json_read("It", bytes_of(json_write_real(number)), &value));
        assert_true(json_real_value(value) == number);
    }
}

/* The examples of RFC 3339, section 5.8. */
static void times_follow_rfc_3339(void **state)
{
    static const char *const bad[] = {"",
                                      "1985-04-12",
                                      "1985-04-12T23:20:50",
                                      "1985-02-29T00:00:00Z",
                                      "1985-00-12T23:20:50Z",
                                      "1985-04-12T24:00:00Z",
                                      "1985-04-12T23:20:50Zx",
                                      "1985-04-12T23:20:50+1"};
    int64_t instant;

    (void)state;
    assert_true(time_parse("1985-04-12T23:20:50.52Z", &instant));
    assert_int_equal(instant, 482196050520);
    assert_true(time_parse("1996-12-19T16:39:57-08:00", &instant));
    assert_string_equal(time_format(instant), "1996-12-20T00:39:57Z");
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_false(time_parse(bad[i], &instant));
}

static void a_token_has_one_spelling(void **state)
{
    struct bytes raw;

    (void)state;
    assert_true(base64url_decode("Zm9vYg", &raw));
    assert_string_equal(raw.data, "foob");
    assert_false(base64url_decode("Zm9vYh", &raw));
    assert_false(base64url_decode("Zm9vYg==", &raw));
    assert_false(base64url_decode("Zm9\xFFYg", &raw));
    assert_true(base64_decode("Zm9vYg==", &raw));
}

static void a_sealed_value_opens_only_for_its_purpose_and_key(void **state)
{
    const char *text;

    (void)state;
    assert_true(vault_open(base64_encode(random_bytes(MASTER_KEY_BYTES))));

    char *sealed = copy(vault_seal("one", bytes_of("secret")));
    const char *hash = vault_hash("one", "secret");
    assert_string_not_equal(sealed, vault_seal("one", bytes_of("secret")));
    assert_string_not_equal(hash, vault_hash("on", "esecret"));
    assert_ok(vault_unseal_text("one", sealed, &text));
    assert_string_equal(text, "secret");
    assert_fails(vault_unseal_text("two", sealed, &text), internal_server_error);
    assert_fails(vault_unseal_text("one", "AAAA", &text), internal_server_error);

    assert_true(vault_open(base64_encode(random_bytes(MASTER_KEY_BYTES))));
    assert_fails(vault_unseal_text("one", sealed, &text), internal_server_error);
    assert_string_not_equal(hash, vault_hash("one", "secret"));
}

static void the_cache_keeps_to_its_versions_and_its_size(void **state)
{
    struct cache *cache = cache_new(64, 8000);
    struct bytes value = bytes_of(format("%0295d", 1)), found;
    size_t kept = 0;

    (void)state;
    clock_set(1000);
    cache_put(cache, bytes_of("key"), 7, value, 2000);
    assert_true(cache_get(cache, bytes_of("key"), 7, &found));
    assert_string_equal(found.data, value.data);
    assert_false(cache_get(cache, bytes_of("key"), 8, &found));
    clock_set(2000);
    assert_false(cache_get(cache, bytes_of("key"), 7, &found));

    for (int i = 0; i < 1000; i++)
        cache_put(cache, bytes_of(format("%05d", i)), 1, value, 3000);
    for (int i = 0; i < 1000; i++)
        kept += cache_get(cache, bytes_of(format("%05d", i)), 1, &found);
    assert_in_range(kept, 1, 8000 / 300);
    cache_free(cache);
    clock_set(0);
}

static void long_keys_that_end_alike_are_not_confused(void **state)
{
    struct cache *cache = cache_new(64, 80000);
    struct bytes found;

    (void)state;
    cache_put(cache, bytes_of(format("a%0999d", 0)), 1, bytes_of("value"), INT64_MAX);
    assert_false(cache_get(cache, bytes_of(format("b%0999d", 0)), 1, &found));
    assert_true(cache_get(cache, bytes_of(format("a%0999d", 0)), 1, &found));
    cache_free(cache);
}

static void a_byte_that_needs_escaping_is_found_at_every_place(void **state)
{
    (void)state;
    for (size_t place = 0; place < 40; place++) {
        for (int byte = 0; byte < 256; byte++) {
            char text[40];
            bool plain = byte >= 0x20 && byte <= 0x7F && byte != 0x22 && byte != 0x5C;

            memset(text, 'a', sizeof text);
            text[place] = (char)byte;
            assert_int_equal(json_plain_length(text, sizeof text), plain ? sizeof text : place);
        }
    }
}

static void times_are_written_as_libc_writes_them(void **state)
{
    uint64_t seed = 7;

    (void)state;
    for (int i = 0; i < 5000; i++) {
        /* From 1901 to 2100, and then within a few weeks, where days recur. */
        time_t seconds = i < 2500 ? (time_t)(next_random(&seed) % 6250000000) - 2147483648
                                  : (time_t)(next_random(&seed) % 4000000) - 2000000;
        char expected[32];
        struct tm t;

        strftime(expected, sizeof expected, "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&seconds, &t));
        assert_string_equal(time_format(seconds * SECONDS), expected);
    }
}

static void only_letters_are_lowered_in_ascii_and_beyond(void **state)
{
    (void)state;
    assert_string_equal(text_lower("@AZ[`az{ 09"), "@az[`az{ 09");
    assert_string_equal(text_lower("@AZ[ E\u0301\u00C4"), "@az[ \u00E9\u00E4");
}

struct gate {
    sem_t entered, open;
};

static void wait_at(void *argument)
{
    struct gate *gate = argument;

    sem_post(&gate->entered);
    sem_wait(&gate->open);
}

static void a_full_pool_refuses_and_runs_what_it_took(void **state)
{
    struct pool *pool = pool_new((struct pool_shape){"test", .threads = 1, .queue = 1});
    struct gate gate;
    struct job running = {.run = wait_at, .argument = &gate}, queued = running;

    (void)state;
    sem_init(&gate.entered, 0, 0);
    sem_init(&gate.open, 0, 0);
    assert_true(pool_submit(pool, &running));
    sem_wait(&gate.entered);
    assert_true(pool_submit(pool, &queued));
    assert_fails(pool_call(pool, wait_at, &gate), server_busy);
    sem_post(&gate.open);
    sem_post(&gate.open);
    pool_free(pool);
    assert_int_equal(sem_trywait(&gate.entered), 0);
}

static void take_all_on_offer(void *argument)
{
    struct gate *gate = argument;
    struct job *next = pool_take_job();

    if (next)
        job_run(next);
    else
        wait_at(gate);
}

static void a_thread_nests_no_more_than_its_share_of_the_jobs(void **state)
{
    struct pool *pool = pool_new((struct pool_shape){"test", 2, .queue = 16, .nests = true});
    struct gate gates[2];
    struct job holders[2], takers[9];

    (void)state;
    for (size_t i = 0; i < COUNT(gates); i++) {
        sem_init(&gates[i].entered, 0, 0);
        sem_init(&gates[i].open, 0, 0);
        holders[i] = (struct job){.run = wait_at, .argument = &gates[i]};
        assert_true(pool_submit(pool, &holders[i]));
        sem_wait(&gates[i].entered);
    }
    for (size_t i = 0; i < COUNT(takers); i++) {
        takers[i] = (struct job){.run = take_all_on_offer, .argument = &gates[1]};
        assert_true(pool_submit(pool, &takers[i]));
    }
    assert_null(pool_take_job());

    /* Of the ten jobs that are left, the thread that comes free takes five. */
    sem_post(&gates[1].open);
    sem_wait(&gates[1].entered);
    assert_int_equal(pool_waiting(pool), 4);

    sem_post(&gates[0].open);
    for (size_t i = 0; i < COUNT(takers); i++)
        sem_post(&gates[1].open);
    pool_free(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(json_comes_back_as_it_was_sent),
        cmocka_unit_test(the_short_cut_for_one_string_agrees_with_jansson),
        cmocka_unit_test(a_number_that_cannot_be_held_is_refused),
        cmocka_unit_test(every_double_survives_writing_and_reading),
        cmocka_unit_test(times_follow_rfc_3339),
        cmocka_unit_test(a_token_has_one_spelling),
        cmocka_unit_test(a_sealed_value_opens_only_for_its_purpose_and_key),
        cmocka_unit_test(the_cache_keeps_to_its_versions_and_its_size),
        cmocka_unit_test(times_are_written_as_libc_writes_them),
        cmocka_unit_test(long_keys_that_end_alike_are_not_confused),
        cmocka_unit_test(a_byte_that_needs_escaping_is_found_at_every_place),
        cmocka_unit_test(only_letters_are_lowered_in_ascii_and_beyond),
        cmocka_unit_test(a_full_pool_refuses_and_runs_what_it_took),
        cmocka_unit_test(a_thread_nests_no_more_than_its_share_of_the_jobs),
    };

    return cmocka_run_group_tests(tests, with_defaults, NULL);
}
