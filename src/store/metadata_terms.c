/* A term is a chain of BLAKE2b-128 hashes: of the bag, of each key in turn, and of the value. This
 * is a stored format: a change to it needs a migration that rebuilds the table. */
#include "metadata_terms.h"

#include <endian.h>
#include <math.h>
#include <sodium.h>
#include <stdlib.h>

#include "postern/base/json_writer.h"
#include "query.h"

/* Rows go in batches of this size, half of it, and so on down to one: few round trips, and few
 * distinct statements to prepare. */
#define MAX_BATCH 8

enum link {
    LINK_KEY = 'k',
    LINK_STRING = 's',
    LINK_OTHER = 'v',
};

struct terms {
    struct term *items;
    size_t count;
};

static struct term extend(struct term parent, enum link link, const char *text, size_t size)
{
    uint64_t words[] = {htobe64((uint64_t)parent.high), htobe64((uint64_t)parent.low)};
    const unsigned char tag = (unsigned char)link;
    crypto_generichash_state state;

    crypto_generichash_init(&state, NULL, 0, sizeof words);
    crypto_generichash_update(&state, (const unsigned char *)words, sizeof words);
    crypto_generichash_update(&state, &tag, 1);
    crypto_generichash_update(&state, (const unsigned char *)text, size);
    crypto_generichash_final(&state, (unsigned char *)words, sizeof words);
    return (struct term){(int64_t)be64toh(words[0]), (int64_t)be64toh(words[1])};
}

static struct term root_of(enum bag bag)
{
    return (struct term){.low = bag};
}

static struct term under_key(struct term parent, const char *key)
{
    return extend(parent, LINK_KEY, key, strlen(key));
}

static struct term with_value(struct term place, const json_t *scalar)
{
    double real = json_real_value(scalar);

    if (json_is_string(scalar))
        return extend(place, LINK_STRING, json_string_value(scalar), json_string_length(scalar));
    if (json_is_real(scalar) && real == floor(real) && real >= -0x1p63 && real < 0x1p63)
        scalar = json_integer((json_int_t)real);

    const char *text = json_write(scalar);
    return extend(place, LINK_OTHER, text, strlen(text));
}

struct term term_of(enum bag bag, struct strings path, const json_t *scalar)
{
    struct term place = root_of(bag);

    for (size_t i = 0; i < path.count; i++)
        place = under_key(place, path.items[i]);
    return with_value(place, scalar);
}

static void add_term(struct terms *terms, struct term term)
{
    terms->items = arena_grow(terms->items, terms->count, sizeof term);
    terms->items[terms->count++] = term;
}

/* `other` is what the other state has at this place, or NULL. A member that is the same in both has
 * the same terms in both, and is skipped. Not so within an array, whose items share their paths. */
static void collect(struct terms *terms, struct term place, json_t *value, const json_t *other)
{
    const char *key;
    json_t *member;
    size_t i;

    if (json_is_object(value)) {
        json_object_foreach(value, key, member)
            if (!json_equal(member, json_object_get(other, key)))
                collect(terms, under_key(place, key), member, json_object_get(other, key));
    } else if (json_is_array(value)) {
        json_array_foreach(value, i, member)
            collect(terms, place, member, NULL);
    } else {
        add_term(terms, with_value(place, value));
    }
}

static int compare_terms(const void *left, const void *right)
{
    const struct term *a = left, *b = right;

    if (a->high != b->high)
        return a->high < b->high ? -1 : 1;
    return (a->low > b->low) - (a->low < b->low);
}

static void sort(struct terms terms)
{
    if (terms.count)
        qsort(terms.items, terms.count, sizeof *terms.items, compare_terms);
}

/* The distinct terms of `these` that `those` lack. Both are sorted. */
static struct terms difference(struct terms these, struct terms those)
{
    struct terms only = {0};

    for (size_t i = 0, j = 0; i < these.count; i++) {
        const struct term *term = &these.items[i];

        while (j < those.count && compare_terms(&those.items[j], term) < 0)
            j++;
        if ((j == those.count || compare_terms(&those.items[j], term) != 0) &&
            (i == 0 || compare_terms(term - 1, term) != 0))
            add_term(&only, *term);
    }
    return only;
}

/* A statement for a batch. The user is $1, and each row's halves follow. */
struct statement_parts {
    const char *start, *before_high, *before_low, *between_rows, *end;
};

static const struct statement_parts insertion = {
    "INSERT INTO metadata_terms (user_seq, high, low) VALUES ", "($1, $", ", $", ", ",
    " ON CONFLICT DO NOTHING"};
static const struct statement_parts deletion = {
    "DELETE FROM metadata_terms WHERE ", "(user_seq = $1 AND high = $", " AND low = $", " OR ", ""};

static const char *batch_sql(const struct statement_parts *parts, size_t count)
{
    struct buf sql = {0};

    for (int64_t i = 0; i < (int64_t)count; i++) {
        buf_add(&sql, i ? parts->between_rows : parts->start);
        buf_add(&sql, parts->before_high);
        buf_add_int(&sql, 2 * i + 2);
        buf_add(&sql, parts->before_low);
        buf_add_int(&sql, 2 * i + 3);
        buf_add_char(&sql, ')');
    }
    buf_add(&sql, parts->end);
    return sql.data;
}

static fallible write_rows(struct db *db, const struct statement_parts *parts, int64_t user_seq,
                           struct terms terms)
{
    struct value parameters[1 + 2 * MAX_BATCH] = {INT(user_seq)};

    for (size_t done = 0, batch = MAX_BATCH; done < terms.count; done += batch) {
        while (batch > terms.count - done)
            batch /= 2;
        for (size_t i = 0; i < batch; i++) {
            parameters[2 * i + 1] = INT(terms.items[done + i].high);
            parameters[2 * i + 2] = INT(terms.items[done + i].low);
        }
        TRY(db_query(db, (struct query){batch_sql(parts, batch), parameters, 1 + 2 * batch}, NULL));
    }
    return NULL;
}

const struct error *terms_update(struct db *db, const struct user *user,
                                 const char *const before[BAGS], const char *const after[BAGS])
{
    struct terms old = {0}, new = {0};

    for (enum bag bag = 0; bag < BAGS; bag++) {
        const char *was = before ? before[bag] : "{}", *is = after ? after[bag] : "{}";

        if (equal(was, is))
            continue;

        struct bag_change change = user_bag_change(user, bag, was, is);
        collect(&old, root_of(bag), change.before, change.after);
        collect(&new, root_of(bag), change.after, change.before);
    }
    sort(old);
    sort(new);
    TRY(write_rows(db, &deletion, user->seq, difference(old, new)));
    return write_rows(db, &insertion, user->seq, difference(new, old));
}
