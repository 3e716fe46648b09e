/* Writing compact JSON straight into a buffer. Commas look after themselves.
 * `key` is the member's name, or NULL inside an array and at the top. */
#pragma once

#include <jansson.h>

#include "postern/base/buf.h"

void put_object(struct buf *out, const char *key);
void end_object(struct buf *out);
void put_array(struct buf *out, const char *key);
void end_array(struct buf *out);

/* `text` is UTF-8, or NULL for null. */
void put_string(struct buf *out, const char *key, const char *text);
/* Faster, for long text that is known to need no escapes, such as base64url. */
void put_token(struct buf *out, const char *key, const char *token);
void put_strings(struct buf *out, const char *key, struct strings list);
void put_int(struct buf *out, const char *key, int64_t number);
void put_bool(struct buf *out, const char *key, bool truth);
/* RFC 3339, or null for 0. */
void put_time(struct buf *out, const char *key, int64_t instant);
void put_value(struct buf *out, const char *key, const json_t *value);

/* `json` is already JSON, or NULL for null. */
void put_json(struct buf *out, const char *key, const char *json);
/* Adds the members of `object`, which is compact JSON, to the object that is open. */
void put_members(struct buf *out, const char *object);

/* How many bytes at the start of the text are ASCII that a JSON string holds without an escape. */
size_t json_plain_length(const char *text, size_t size);

/* Compact JSON, with keys in their order and each real in its shortest form. */
const char *json_write(const json_t *value);
const char *json_write_real(double number);
