/* Faults below the agent, loaded with LD_PRELOAD. FAULTS names a folder that steers them:
 *
 *   synced/  if it is there, each store file is copied into it at fsync: what a power cut spares
 *   full     while it is there, writes to the store fail with ENOSPC
 *   broken   while it is there, they fail with EIO
 *   fuse     the process is killed after this many writes to the store
 *   clock    seconds that are added to the wall clock
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define REAL(name) ((typeof(&name))dlsym(RTLD_NEXT, #name))

static char *control(char *path, const char *name) {
    snprintf(path, 4096, "%s/%s", getenv("FAULTS"), name);
    return path;
}

static long setting(const char *name) {
    char path[4096], text[32] = "";
    int fd = open(control(path, name), O_RDONLY);
    if (fd < 0) return 0;
    long value = read(fd, text, sizeof text - 1) > 0 ? atol(text) : 0;
    close(fd);
    return value;
}

/* The name of the store file that fd is open on, or NULL. */
static const char *store_file(int fd, char *path) {
    char link[64];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, path, 4095);
    path[length > 0 ? length : 0] = 0;
    const char *name = strrchr(path, '/');
    return name && !strncmp(name, "/store.db", 9) ? name + 1 : NULL;
}

static void keep_synced(int fd) {
    char path[4096], draft[4096], copy[4096], name[300], block[65536];
    const char *file = store_file(fd, path);
    int out = file ? open(control(draft, "synced/draft"), O_WRONLY | O_CREAT | O_TRUNC, 0600) : -1;
    if (out < 0) return;
    ssize_t count;
    for (off_t at = 0; (count = pread(fd, block, sizeof block, at)) > 0; at += count)
        if (write(out, block, count) != count) abort();
    close(out);
    snprintf(name, sizeof name, "synced/%s", file);
    rename(draft, control(copy, name));
}

int fsync(int fd) {
    keep_synced(fd);
    return REAL(fsync)(fd);
}

int fdatasync(int fd) {
    keep_synced(fd);
    return REAL(fdatasync)(fd);
}

ssize_t pwrite64(int fd, const void *data, size_t size, off64_t at) {
    char path[4096];
    if (!access(control(path, "full"), F_OK) && store_file(fd, path)) {
        errno = ENOSPC;
        return -1;
    }
    if (!access(control(path, "broken"), F_OK) && store_file(fd, path)) {
        errno = EIO;
        return -1;
    }
    static long writes;
    ssize_t written = REAL(pwrite64)(fd, data, size, at);
    if (store_file(fd, path) && ++writes == setting("fuse")) raise(SIGKILL);
    return written;
}

int clock_gettime(clockid_t clock, struct timespec *now) {
    int result = REAL(clock_gettime)(clock, now);
    if (clock == CLOCK_REALTIME) now->tv_sec += setting("clock");
    return result;
}
