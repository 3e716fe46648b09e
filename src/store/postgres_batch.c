/* There is no thread behind this. The first caller of a batch leads it: it makes the round trip,
 * fills in the rows of the others, who sleep meanwhile, and hands the lead to the next batch. */
#include "postgres_batch.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>

#include "postern/base/pool.h"

struct member {
    struct postgres_call call; /* first, so that a list of calls is one of members */
    sem_t woken;
    bool leads, answered;
};

struct postgres_batcher {
    struct postgres_pool *pool;
    pthread_mutex_t lock;
    size_t free_leads;
    struct postgres_call *waiting, **end;
};

struct postgres_batcher *postgres_batcher_new(struct postgres_pool *pool)
{
    struct postgres_batcher *batcher = heap_alloc(sizeof *batcher);

    batcher->pool = pool;
    /* One backend answers about as many reads as two cores can turn into replies. */
    batcher->free_leads = (usable_cores() + 1) / 2;
    batcher->end = &batcher->waiting;
    pthread_mutex_init(&batcher->lock, NULL);
    return batcher;
}

void postgres_batcher_free(struct postgres_batcher *batcher)
{
    pthread_mutex_destroy(&batcher->lock);
    free(batcher);
}

static bool is_same_statement(struct query a, struct query b)
{
    if (a.sql != b.sql || a.parameter_count != b.parameter_count)
        return false;
    for (size_t i = 0; i < a.parameter_count; i++)
        if (a.parameters[i].type != b.parameters[i].type)
            return false;
    return true;
}

static bool read_all(struct postgres_pool *pool, const struct postgres_call *calls)
{
    struct lease lease;

    if (postgres_pool_take(pool, &lease))
        return false;

    bool answered = !postgres_run(lease.connection, calls);
    postgres_pool_give(pool, &lease);
    return answered;
}

/* Takes the call that has waited longest off the list, with all those of the same statement. */
static struct member *take_batch(struct postgres_batcher *batcher)
{
    struct postgres_call *batch = NULL, **batch_end = &batch, *call = batcher->waiting;

    batcher->end = &batcher->waiting;
    for (; call; call = call->next) {
        if (!batch || is_same_statement(batch->query, call->query)) {
            *batch_end = call;
            batch_end = &call->next;
        } else {
            *batcher->end = call;
            batcher->end = &call->next;
        }
    }
    *batch_end = *batcher->end = NULL;
    return (struct member *)batch;
}

static void pass_on_lead(struct postgres_batcher *batcher)
{
    pthread_mutex_lock(&batcher->lock);
    struct member *next = take_batch(batcher);

    batcher->free_leads += !next;
    pthread_mutex_unlock(&batcher->lock);
    if (next) {
        next->leads = true;
        sem_post(&next->woken);
    }
}

static struct postgres_call *take_all(struct postgres_batcher *batcher)
{
    pthread_mutex_lock(&batcher->lock);
    struct postgres_call *calls = batcher->waiting;

    batcher->waiting = NULL;
    batcher->end = &batcher->waiting;
    pthread_mutex_unlock(&batcher->lock);
    return calls;
}

static void wake(struct postgres_call *calls, bool answered)
{
    for (struct postgres_call *call = calls, *next; call; call = next) {
        struct member *member = (struct member *)call;

        next = call->next;
        member->answered = answered;
        sem_post(&member->woken);
    }
}

static void lead(struct postgres_batcher *batcher, struct member *self)
{
    self->answered = read_all(batcher->pool, &self->call);
    /* If it ran out of time, so would each batch after it, and the last would wait for them all. */
    if (!self->answered)
        wake(take_all(batcher), false);
    pass_on_lead(batcher);
    wake(self->call.next, self->answered);
}

/* Returns whether the caller is now on the list, and must sleep. */
static bool join(struct postgres_batcher *batcher, struct member *self)
{
    pthread_mutex_lock(&batcher->lock);
    self->leads = batcher->free_leads > 0;
    batcher->free_leads -= self->leads;

    /* Once on the list, the caller may be given the lead at any moment. */
    bool joined = !self->leads;
    if (joined) {
        *batcher->end = &self->call;
        batcher->end = &self->call.next;
    }
    pthread_mutex_unlock(&batcher->lock);
    return joined;
}

bool postgres_batch_read(struct postgres_batcher *batcher, struct query query, struct rows *rows)
{
    struct member self = {.call = {.query = query, .rows = rows, .arena = arena_use(NULL)}};

    arena_use(self.call.arena);
    sem_init(&self.woken, 0, 0);
    if (join(batcher, &self))
        while (sem_wait(&self.woken) != 0)
            continue;
    sem_destroy(&self.woken);
    if (self.leads)
        lead(batcher, &self);
    return self.answered;
}
