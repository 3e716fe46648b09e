/* A view of OpenSSL in which RSA is the only kind of key.
 *
 * libjwt reads the private key anew for each token, and each time OpenSSL 3.0 first assembles
 * decoders for every kind of key that it knows. That takes longer than the signature. */
#pragma once

#include <openssl/types.h>

/* Makes that view the calling thread's default, where it helps, until rsa_context_leave is given
 * the result. In between, OpenSSL can only read RSA keys, hash and sign. */
OSSL_LIB_CTX *rsa_context_enter(void);
void rsa_context_leave(OSSL_LIB_CTX *previous);
