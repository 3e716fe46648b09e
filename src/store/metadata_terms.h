/* The index that finds users by a value in their metadata. */
#pragma once

#include "postern/base/json.h"
#include "postern/store/users.h"

/* Stands for one scalar at one path of one bag. It has 128 bits, so that no one can find a second
 * value with the same term, and a match needs no further check. */
struct term {
    int64_t high, low;
};

/* Arrays add nothing to a path. Values of different types differ, but 1 and 1.0 are one number. */
struct term term_of(enum bag bag, struct strings path, const json_t *scalar);

/* Writes the rows by which a user's bags differ between two states. NULL stands for no user. */
fallible terms_update(struct db *db, const struct user *user, const char *const before[BAGS],
                      const char *const after[BAGS]);
