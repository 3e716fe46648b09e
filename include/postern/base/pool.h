/* Worker threads behind a bounded queue. Threads start when they are first needed. */
#pragma once

#include "postern/base/base.h"

struct pool;

/* The submitter owns the job, and keeps it alive until `run` is called. `run` starts with no
 * current arena. */
struct job {
    void (*run)(void *argument);
    void *argument;
    struct job *next;
};

struct pool_shape {
    const char *name;
    size_t threads;
    size_t queue;
    bool low_priority;
    bool nests; /* allows pool_take_job. No job may then wait for another, or for long */
};

struct pool *pool_new(struct pool_shape shape);

/* Runs what is queued, then ends the threads. */
void pool_free(struct pool *pool);

/* False when the queue is full. */
bool pool_submit(struct pool *pool, struct job *job);

/* For a job that would otherwise wait: the next in line, which it must pass to job_run. NULL unless
 * the calling thread's pool nests, no other thread is free, and this one has less than its share of
 * the jobs. */
struct job *pool_take_job(void);

/* On the thread that took it. The caller's arena is current again afterwards. */
void job_run(struct job *job);

/* Runs `run` in the pool, with the caller's arena, and waits for it. Fails with server_busy. */
fallible pool_call(struct pool *pool, void (*run)(void *argument), void *argument);

size_t pool_waiting(struct pool *pool);

/* How many cores this process may run on. */
size_t usable_cores(void);
