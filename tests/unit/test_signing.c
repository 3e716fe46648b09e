/* Tokens are minted in a narrowed view of OpenSSL, which must change nothing but the speed. */
#include <openssl/evp.h>
#include <openssl/pem.h>
#include <openssl/provider.h>
#include <sys/wait.h>
#include <unistd.h>

#include "crypto/rsa_context.h"
#include "postern/crypto/jwt.h"
#include "support.h"

#define CLAIMS "{\"sub\":\"someone\"}"

static const char *pem_of(EVP_PKEY *key)
{
    BIO *out = BIO_new(BIO_s_mem());
    char *text;

    assert_true(PEM_write_bio_PrivateKey(out, key, NULL, NULL, 0, NULL, NULL));

    size_t size = (size_t)BIO_get_mem_data(out, &text);
    const char *pem = copy_n(text, size);
    BIO_free(out);
    return pem;
}

static bool knows_key_type(const char *name)
{
    EVP_KEYMGMT *manager = EVP_KEYMGMT_fetch(NULL, name, NULL);

    EVP_KEYMGMT_free(manager);
    return manager != NULL;
}

/* A process decides at its first token, so this runs in a child, and before the other tests. */
static void a_provider_that_the_machine_demands_is_not_bypassed(void **state)
{
    EVP_PKEY *key = EVP_RSA_gen(2048);
    const char *pem = pem_of(key), *token;
    pid_t child = fork();
    int status;

    (void)state;
    if (child == 0) {
        bool demanded = EVP_set_default_properties(NULL, "provider=absent");

        _exit(demanded && jwt_mint(JWT_RS256, "rsa", pem, CLAIMS, &token) ? 0 : 1);
    }
    EVP_PKEY_free(key);
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

/* RS256 has one right signature for a key and a text. */
static void a_token_has_the_signature_that_plain_openssl_gives(void **state)
{
    EVP_PKEY *key = EVP_RSA_gen(2048);
    EVP_MD_CTX *signer = EVP_MD_CTX_new();
    unsigned char expected[256];
    size_t size = sizeof expected;
    struct jwt_parts parts;
    const char *token;

    (void)state;
    assert_ok(jwt_mint(JWT_RS256, "rsa", pem_of(key), CLAIMS, &token));
    assert_true(jwt_split(token, &parts));
    assert_int_equal(EVP_DigestSignInit(signer, NULL, EVP_sha256(), NULL, key), 1);
    assert_int_equal(
        EVP_DigestSign(signer, expected, &size, parts.signed_text.data, parts.signed_text.size), 1);
    assert_int_equal(parts.signature.size, size);
    assert_memory_equal(parts.signature.data, expected, size);
    EVP_MD_CTX_free(signer);
    EVP_PKEY_free(key);
}

static void other_kinds_of_key_work_after_a_failed_signature(void **state)
{
    EVP_PKEY *key = EVP_EC_gen("P-256");
    const char *pem = pem_of(key), *token;

    (void)state;
    assert_fails(jwt_mint(JWT_RS256, "broken", "not a key", CLAIMS, &token), internal_server_error);
    assert_fails(jwt_mint(JWT_RS256, "ec", pem, CLAIMS, &token), internal_server_error);
    assert_true(knows_key_type("EC"));
    assert_ok(jwt_mint(JWT_ES256, "ec", pem, CLAIMS, &token));
    EVP_PKEY_free(key);
}

/* Or a fault in making it would show only in the benchmark. */
static void the_view_is_in_force_on_openssl_3_0(void **state)
{
    EVP_SIGNATURE *rsa = EVP_SIGNATURE_fetch(NULL, "RSA", NULL);
    bool wanted = OPENSSL_version_major() == 3 && OPENSSL_version_minor() == 0 &&
                  equal(OSSL_PROVIDER_get0_name(EVP_SIGNATURE_get0_provider(rsa)), "default");
    OSSL_LIB_CTX *previous = rsa_context_enter();
    bool knows_rsa = knows_key_type("RSA"), knows_ec = knows_key_type("EC");

    (void)state;
    rsa_context_leave(previous);
    EVP_SIGNATURE_free(rsa);
    assert_true(knows_rsa);
    assert_int_equal(knows_ec, !wanted);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_provider_that_the_machine_demands_is_not_bypassed),
        cmocka_unit_test(a_token_has_the_signature_that_plain_openssl_gives),
        cmocka_unit_test(other_kinds_of_key_work_after_a_failed_signature),
        cmocka_unit_test(the_view_is_in_force_on_openssl_3_0),
    };

    return cmocka_run_group_tests(tests, with_defaults, NULL);
}
