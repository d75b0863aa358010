/* Preloaded, it adds a millisecond to each positioned read, as a parallel file system does. */
#define _GNU_SOURCE
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

ssize_t pread64(int descriptor, void *into, size_t size, off64_t offset) {
    usleep(1000);
    return syscall(SYS_pread64, descriptor, into, size, offset);
}

ssize_t preadv64v2(int descriptor, const struct iovec *into, int count, off64_t offset, int flags) {
    usleep(1000);
    return syscall(SYS_preadv2, descriptor, into, count, offset, 0, flags);
}
