#include "postern/base/pool.h"

#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#define LOW_PRIORITY 10

struct pool {
    struct pool_shape shape;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    struct job *first, **last;
    size_t waiting, idle, started;
    atomic_size_t unfinished; /* jobs that are waiting or running */
    bool stopping;
    pthread_t threads[];
};

static _Thread_local struct pool *own_pool;
static _Thread_local size_t own_jobs;

/* The caller holds the lock. */
static struct job *dequeue(struct pool *pool)
{
    struct job *job = pool->first;

    if (job) {
        pool->waiting--;
        pool->first = job->next;
        if (!pool->first)
            pool->last = &pool->first;
    }
    return job;
}

static struct job *next_job(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    pool->idle++;
    while (!pool->first && !pool->stopping)
        pthread_cond_wait(&pool->wake, &pool->lock);
    pool->idle--;

    struct job *job = dequeue(pool);
    pthread_mutex_unlock(&pool->lock);
    return job;
}

struct job *pool_take_job(void)
{
    struct pool *pool = own_pool;

    /* A thread's jobs finish one after another, so each thread takes no more than its share. */
    if (!pool || !pool->shape.nests || own_jobs * pool->shape.threads >= pool->unfinished)
        return NULL;
    pthread_mutex_lock(&pool->lock);
    struct job *job = pool->waiting > pool->idle ? dequeue(pool) : NULL;
    pthread_mutex_unlock(&pool->lock);
    return job;
}

void job_run(struct job *job)
{
    struct arena *outer = arena_use(NULL);

    own_jobs++;
    job->run(job->argument);
    own_jobs--;
    own_pool->unfinished--;
    arena_use(outer);
}

static void *work(void *argument)
{
    struct pool *pool = own_pool = argument;

    pthread_setname_np(pthread_self(), pool->shape.name);
    if (pool->shape.low_priority)
        setpriority(PRIO_PROCESS, (id_t)gettid(), LOW_PRIORITY);
    for (struct job *job; (job = next_job(pool));)
        job_run(job);
    return NULL;
}

struct pool *pool_new(struct pool_shape shape)
{
    struct pool *pool = heap_alloc(sizeof *pool + shape.threads * sizeof(pthread_t));

    pool->shape = shape;
    pool->last = &pool->first;
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->wake, NULL);
    return pool;
}

void pool_free(struct pool *pool)
{
    if (!pool)
        return;
    pthread_mutex_lock(&pool->lock);
    pool->stopping = true;
    pthread_cond_broadcast(&pool->wake);
    pthread_mutex_unlock(&pool->lock);
    for (size_t i = 0; i < pool->started; i++)
        pthread_join(pool->threads[i], NULL);
    pthread_cond_destroy(&pool->wake);
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}

bool pool_submit(struct pool *pool, struct job *job)
{
    pthread_mutex_lock(&pool->lock);
    if (pool->waiting >= pool->idle && pool->started < pool->shape.threads &&
        pthread_create(&pool->threads[pool->started], NULL, work, pool) == 0)
        pool->started++;

    bool accepted = pool->started && pool->waiting < pool->shape.queue;
    if (accepted) {
        job->next = NULL;
        *pool->last = job;
        pool->last = &job->next;
        pool->waiting++;
        pool->unfinished++;
    }
    pthread_mutex_unlock(&pool->lock);
    if (accepted)
        pthread_cond_signal(&pool->wake);
    return accepted;
}

struct call {
    void (*run)(void *argument);
    void *argument;
    struct arena *arena;
    sem_t done;
};

static void run_call(void *argument)
{
    struct call *call = argument;

    arena_use(call->arena);
    call->run(call->argument);
    arena_use(NULL);
    sem_post(&call->done);
}

const struct error *pool_call(struct pool *pool, void (*run)(void *argument), void *argument)
{
    struct call call = {.run = run, .argument = argument, .arena = arena_use(NULL)};
    struct job job = {.run = run_call, .argument = &call};

    sem_init(&call.done, 0, 0);
    bool accepted = pool_submit(pool, &job);
    while (accepted && sem_wait(&call.done) != 0)
        continue;
    sem_destroy(&call.done);
    arena_use(call.arena);
    return accepted ? NULL : FAIL(server_busy);
}

size_t pool_waiting(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    size_t waiting = pool->waiting;
    pthread_mutex_unlock(&pool->lock);
    return waiting;
}

size_t usable_cores(void)
{
    cpu_set_t set;

    return sched_getaffinity(0, sizeof set, &set) == 0 ? (size_t)CPU_COUNT(&set) : 1;
}
