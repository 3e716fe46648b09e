/* The two things that stand for a session: its opaque token and its JWTs. */
#pragma once

#include "postern/auth/context.h"

void session_tokens_start(void);
void session_tokens_stop(void);

/* The session's UUID and then a 136-bit MAC of its id and salt: 44 base64url characters. */
const char *session_token(const struct session *session);

/* Splits a token into the session that it names and its MAC, which is then for that session to
 * accept. */
fallible session_token_read(const char *token, const char **session_id, struct bytes *proof);
bool session_accepts_proof(const struct session *session, struct bytes proof);

fallible session_jwt_mint(const struct user *user, const struct session *session, const char **jwt);

/* The session that a JWT names, if a current key of this project signed it with RS256. Its expiry
 * is not looked at: the session's row decides. */
fallible session_jwt_read(struct ctx *ctx, const char *jwt, const char **session_id);
