/* Tokens are minted in a narrowed view of OpenSSL, which must change nothing but the speed. */
#include <openssl/core_dispatch.h>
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

static OSSL_ALGORITHM other_signatures[2];

static const OSSL_ALGORITHM *list_other(void *state, int operation, int *no_cache)
{
    (void)state;
    *no_cache = 0;
    return operation == OSSL_OP_SIGNATURE ? other_signatures : NULL;
}

static int start_other(const OSSL_CORE_HANDLE *handle, const OSSL_DISPATCH *core,
                       const OSSL_DISPATCH **functions, void **state)
{
    static const OSSL_DISPATCH ours[] = {
        {OSSL_FUNC_PROVIDER_QUERY_OPERATION, (void (*)(void))list_other},
        {0},
    };

    (void)handle;
    (void)core;
    *functions = ours;
    *state = NULL;
    return 1;
}

/* As openssl.cnf would, for a provider that claims to sign with RSA. It is never asked to. */
static bool prefer_another_provider(void)
{
    int no_cache;
    const OSSL_ALGORITHM *any = OSSL_PROVIDER_query_operation(OSSL_PROVIDER_load(NULL, "default"),
                                                              OSSL_OP_SIGNATURE, &no_cache);

    other_signatures[0] = (OSSL_ALGORITHM){"RSA", "provider=other", any->implementation, NULL};
    return OSSL_PROVIDER_add_builtin(NULL, "other", start_other) &&
           OSSL_PROVIDER_load(NULL, "other") && EVP_set_default_properties(NULL, "?provider=other");
}

/* A process decides at its first token, so this runs in a child, and before the other tests. */
static void a_provider_that_the_machine_prefers_is_not_bypassed(void **state)
{
    pid_t child = fork();
    int status;

    (void)state;
    if (child == 0)
        _exit(prefer_another_provider() && !rsa_context_enter() ? 0 : 1);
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
        cmocka_unit_test(a_provider_that_the_machine_prefers_is_not_bypassed),
        cmocka_unit_test(a_token_has_the_signature_that_plain_openssl_gives),
        cmocka_unit_test(other_kinds_of_key_work_after_a_failed_signature),
        cmocka_unit_test(the_view_is_in_force_on_openssl_3_0),
    };

    return cmocka_run_group_tests(tests, with_defaults, NULL);
}
