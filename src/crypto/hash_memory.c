/* libsodium maps fresh memory for each hash and has the kernel fill it in at once. In small pages
 * that is 40% of the time of an Argon2id hash, and many kernels give huge ones only on request.
 * libsodium has no hook for its allocation, so this program's mmap stands in front of libc's. It
 * changes nothing but the paging of that one kind of mapping, on the threads that hash. */
#include "hash_memory.h"

#include <dlfcn.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/mman.h>

typedef void *mmap_function(void *, size_t, int, int, int, off_t);

static _Thread_local bool hashing;

void hash_memory_use_huge_pages(void)
{
    hashing = true;
}

/* A sanitizer has an mmap of its own, and calls for one before it is ready to run this. A 32-bit
 * libc has two, with offsets of different sizes. */
#if defined(__LP64__) && !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__) && \
    !defined(POSTERN_FUZZING)

static mmap_function *libc_mmap(void)
{
    static void *_Atomic found;

    if (!found)
        found = dlsym(RTLD_NEXT, "mmap");
    return __extension__(mmap_function *) found;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved */
void *mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    if (!hashing || flags != (MAP_ANONYMOUS | MAP_PRIVATE | MAP_POPULATE))
        return libc_mmap()(address, size, protection, flags, fd, offset);

    void *memory = libc_mmap()(address, size, protection, flags & ~MAP_POPULATE, fd, offset);
    /* Advice only: if either is refused, the pages come one by one as they are touched. */
    if (memory != MAP_FAILED) {
        madvise(memory, size, MADV_HUGEPAGE);
        madvise(memory, size, MADV_POPULATE_WRITE);
    }
    return memory;
}

#endif
