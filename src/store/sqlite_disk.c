#include "sqlite_disk.h"

#include <errno.h>
#include <pthread.h>
#include <sqlite3.h>
#include <sys/uio.h>
#include <unistd.h>

static _Thread_local bool forbidden, wanted;

static ssize_t read_page(int fd, void *page, size_t size, off64_t offset)
{
    if (forbidden) {
        ssize_t got = preadv64v2(fd, &(struct iovec){page, size}, 1, offset, RWF_NOWAIT);

        wanted |= got < 0 && errno == EAGAIN;
        /* Some file systems cannot tell. Nor is this read to be believed about the end of a file.
         */
        if (got > 0 || wanted)
            return got;
    }
    return pread64(fd, page, size, offset);
}

/* An SQLite that does not know the name goes on reading as before. */
static void replace_read(void)
{
    sqlite3_vfs *files = sqlite3_vfs_find(NULL);

    files->xSetSystemCall(files, "pread64", (sqlite3_syscall_ptr)read_page);
}

void sqlite_disk_watch(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, replace_read);
}

void sqlite_disk_forbid(void)
{
    forbidden = true;
    wanted = false;
}

bool sqlite_disk_was_wanted(void)
{
    forbidden = false;
    return wanted;
}
