/* The provider here implements nothing. It lists some of the default provider's algorithms, which
 * run with that provider's state, and so draw on the usual random generator. */
#include "rsa_context.h"

#include <openssl/core_dispatch.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/provider.h>
#include <pthread.h>

#include "postern/base/base.h"

#define PROVIDER_NAME "postern-rsa"
#define MAX_ALGORITHMS 16

/* Each list ends in a row of zeros. All of this lasts as long as the process. */
static OSSL_ALGORITHM decoders[MAX_ALGORITHMS + 1], key_managers[MAX_ALGORITHMS + 1];
static OSSL_PROVIDER *standard;
static OSSL_LIB_CTX *context;

/* Colons part an algorithm's names. The decoders named DER take off the PEM armour. */
static bool serves_rsa(const char *names)
{
    return equal(names, "RSA") || starts_with(names, "RSA:") || equal(names, "DER");
}

static bool choose(int operation, OSSL_ALGORITHM chosen[MAX_ALGORITHMS])
{
    int no_cache;
    const OSSL_ALGORITHM *offered = OSSL_PROVIDER_query_operation(standard, operation, &no_cache);
    size_t count = 0;

    for (; offered && offered->algorithm_names; offered++) {
        if (!serves_rsa(offered->algorithm_names))
            continue;
        if (count == MAX_ALGORITHMS)
            return false;
        chosen[count++] = *offered;
    }
    return count > 0;
}

static const OSSL_ALGORITHM *list_algorithms(void *state, int operation, int *no_cache)
{
    (void)state;
    *no_cache = 0;
    switch (operation) {
    case OSSL_OP_DECODER:
        return decoders;
    case OSSL_OP_KEYMGMT:
        return key_managers;
    case OSSL_OP_DIGEST:
    case OSSL_OP_SIGNATURE:
        return OSSL_PROVIDER_query_operation(standard, operation, no_cache);
    default:
        return NULL;
    }
}

static int start_provider(const OSSL_CORE_HANDLE *handle, const OSSL_DISPATCH *core,
                          const OSSL_DISPATCH **functions, void **state)
{
    static const OSSL_DISPATCH ours[] = {
        {OSSL_FUNC_PROVIDER_QUERY_OPERATION, (void (*)(void))list_algorithms},
        {0},
    };

    (void)handle;
    (void)core;
    *functions = ours;
    *state = OSSL_PROVIDER_get0_provider_ctx(standard);
    return 1;
}

/* A machine's OpenSSL may be set to prefer another provider, such as the FIPS one. */
static bool default_provider_signs(void)
{
    EVP_SIGNATURE *rsa = EVP_SIGNATURE_fetch(NULL, "RSA", NULL);
    bool signs = rsa && equal(OSSL_PROVIDER_get0_name(EVP_SIGNATURE_get0_provider(rsa)), "default");

    EVP_SIGNATURE_free(rsa);
    return signs;
}

/* Later versions assemble decoders much faster, or keep them. */
static bool is_wanted(void)
{
    return OPENSSL_version_major() == 3 && OPENSSL_version_minor() == 0 && default_provider_signs();
}

/* Without a context, signing is only slower. */
static void make_context(void)
{
    if (!is_wanted())
        return;
    standard = OSSL_PROVIDER_try_load(NULL, "default", 1);
    if (!standard || !choose(OSSL_OP_DECODER, decoders) || !choose(OSSL_OP_KEYMGMT, key_managers))
        return;

    OSSL_LIB_CTX *made = OSSL_LIB_CTX_new();
    if (made && OSSL_PROVIDER_add_builtin(made, PROVIDER_NAME, start_provider) &&
        OSSL_PROVIDER_load(made, PROVIDER_NAME))
        context = made;
    else
        OSSL_LIB_CTX_free(made);
}

OSSL_LIB_CTX *rsa_context_enter(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, make_context);
    return context ? OSSL_LIB_CTX_set0_default(context) : NULL;
}

void rsa_context_leave(OSSL_LIB_CTX *previous)
{
    if (previous)
        OSSL_LIB_CTX_set0_default(previous);
}
