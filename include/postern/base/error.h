/* A function that can fail returns `fallible`: NULL on success, or what went wrong. */
#pragma once

#include "postern/base/arena.h"

#include <stdbool.h>
#include <stdint.h>

enum error_type {
#define ERROR(type, status, message) E_##type,
#include "postern/base/errors.def"
#undef ERROR
    ERROR_TYPES
};

struct error_row {
    const char *name;
    unsigned status;
    const char *message;
};
extern const struct error_row error_catalogue[ERROR_TYPES];

struct error {
    enum error_type type;
    const char *message; /* for the caller */
    const char *cause;   /* for the log and the operator alone; may be NULL */
    int64_t retry_after; /* seconds, or 0 */
    /* Not a verdict but a request to the dispatcher: run the handler again, where it may wait. */
    bool run_again;
    bool for_disk; /* and all that it met so far was a page that is not in memory */
};

#define fallible __attribute__((warn_unused_result)) const struct error *

#define TRY(call)                          \
    do {                                   \
        const struct error *err_ = (call); \
        if (err_)                          \
            return err_;                   \
    } while (0)

/* With the catalogue's message; with a message that names the field and the remedy; and with the
 * catalogue's message for the caller and a cause for the log. */
#define FAIL(type) FAIL_AS(E_##type)
#define FAILF(type, ...) as_failure(error_with_message(E_##type, __VA_ARGS__))
#define FAIL_BECAUSE(type, ...) as_failure(error_with_cause(E_##type, __VA_ARGS__))

/* For a type that is held in a variable. */
#define FAIL_AS(type) as_failure(error_new(type))

/* A fault of the machine, the set-up or the program, described for the operator. */
#define FAULT(...) FAIL_BECAUSE(internal_server_error, __VA_ARGS__)

NEVER_NULL struct error *error_new(enum error_type type);
NEVER_NULL PRINTF_LIKE(2, 3) struct error *error_with_message(enum error_type type,
                                                              const char *pattern, ...);
NEVER_NULL PRINTF_LIKE(2, 3) struct error *error_with_cause(enum error_type type,
                                                            const char *pattern, ...);

/* Tells the static analyser, which ignores NEVER_NULL, that a failure is not a success. */
static inline struct error *as_failure(const struct error *err)
{
    if (!err)
        __builtin_unreachable();
    return (struct error *)err;
}

/* See `run_again`. For a lost race, and for work that must leave the event loop. */
static inline struct error *error_run_again(void)
{
    struct error *err = FAIL(server_busy);

    err->run_again = true;
    return err;
}

static inline bool error_is(const struct error *err, enum error_type type)
{
    return err && err->type == type;
}

/* The most telling text, for the operator. */
static inline const char *error_text(const struct error *err)
{
    return err->cause ? err->cause : err->message;
}

/* The catalogue as the Markdown page docs/errors.md. */
const char *error_catalogue_page(void);
