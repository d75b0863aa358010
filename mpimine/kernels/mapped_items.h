/* Picks items from a stretch of a file through a memory map, which spares copying all that lies between them. */
#ifndef MPIMINE_MAPPED_ITEMS_H
#define MPIMINE_MAPPED_ITEMS_H

#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static _Thread_local sigjmp_buf *volatile recovery;
static struct sigaction earlier_action;

/* A map signals a file that has shrunk, or a failing disk. Any other SIGBUS recurs, and meets the earlier action. */
static void on_bus_error(int number) {
    if (recovery) siglongjmp(*recovery, 1);
    sigaction(number, &earlier_action, NULL);
}

static void catch_bus_errors(void) {
    struct sigaction action = {.sa_handler = on_bus_error, .sa_flags = SA_NODEFER};
    sigaction(SIGBUS, &action, &earlier_action);
}

static __attribute__((noinline)) void copy_items(const uint8_t *first, size_t size, const int64_t *indices, size_t count,
                                                 uint8_t *out) {
    for (size_t i = 0; i < count; i++) {
        const uint8_t *item = first + (indices[i] - indices[0]) * size;
        if (size == 8) memcpy(out + 8 * i, item, 8);
        else memcpy(out + size * i, item, size);
    }
}

/* The first of the sorted `indices` is at `offset`. Returns 0 on any failure, which a plain read then explains. */
static int copy_mapped_items(int descriptor, int64_t offset, size_t size, const int64_t *indices, size_t count,
                             uint8_t *out) {
    size_t before = offset % sysconf(_SC_PAGESIZE), length = before + (indices[count - 1] - indices[0] + 1) * size;
    uint8_t last, *map;
    /* A map would read the rest of the file's last page as zeros. */
    if (pread(descriptor, &last, 1, offset - before + length - 1) != 1) return 0;
    if ((map = mmap(NULL, length, PROT_READ, MAP_SHARED, descriptor, offset - before)) == MAP_FAILED) return 0;
    posix_madvise(map, length, POSIX_MADV_WILLNEED); /* what is not cached comes in large reads */
    sigjmp_buf here;
    volatile int is_done = 0;
    if (!sigsetjmp(here, 0)) {
        recovery = &here;
        copy_items(map + before, size, indices, count, out);
        is_done = 1;
    }
    recovery = NULL;
    munmap(map, length);
    return is_done;
}

#endif
