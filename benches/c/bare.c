/* The least that a program can do on a raw tty: it checks nothing, and its frames are made beforehand.
 *
 *   bare slave DEVICE GAP_NS                     answers each 8 bytes with 32 registers, after the gap
 *   bare polling-slave DEVICE GAP_NS             the same, but waits as a thread with other duties must
 *   bare ring DEVICE GAP_NS PLACE COUNT LENGTH   takes its turn among COUNT that each send LENGTH bytes
 */
#include <err.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <time.h>
#include <unistd.h>

enum { REQUEST_LENGTH = 8 };
static const unsigned char REPLY[69] = {1, 3, 64, [67] = 0xC9, 0xE8};

static void skip_input(int port, long count) {
    unsigned char input[1024];
    while (count > 0) {
        ssize_t length = read(port, input, sizeof input);
        if (length <= 0) err(1, "read");
        count -= length;
    }
}

static void send_after(int port, long gap_ns, const void *frame, long length) {
    if (gap_ns > 0) {
        struct timespec due;
        clock_gettime(CLOCK_MONOTONIC, &due);
        due.tv_sec += (due.tv_nsec + gap_ns) / 1000000000;
        due.tv_nsec = (due.tv_nsec + gap_ns) % 1000000000;
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
    }
    if (write(port, frame, (size_t)length) != length) err(1, "write");
}

static void serve(int port, long gap_ns, int polls) {
    struct pollfd files[] = {{eventfd(0, 0), POLLIN, 0}, {port, POLLIN, 0}};
    const struct timespec tick = {0, 100000000};
    for (;;) {
        if (polls && ppoll(files, 2, &tick, NULL) == 0) continue;
        skip_input(port, REQUEST_LENGTH);
        send_after(port, gap_ns, REPLY, sizeof REPLY);
    }
}

static void take_turns(int port, long gap_ns, long place, long count, long length) {
    const void *frame = calloc(1, (size_t)length);
    skip_input(port, place * length);
    for (;;) {
        send_after(port, gap_ns, frame, length);
        skip_input(port, (count - 1) * length);
    }
}

int main(int argc, char **argv) {
    int is_ring = argc == 7 && strcmp(argv[1], "ring") == 0;
    if (!is_ring && argc != 4) errx(2, "see the top of bare.c for usage");
    int port = open(argv[2], O_RDWR | O_NOCTTY);
    if (port < 0) err(1, "%s", argv[2]);
    if (is_ring) take_turns(port, atol(argv[3]), atol(argv[4]), atol(argv[5]), atol(argv[6]));
    serve(port, atol(argv[3]), strcmp(argv[1], "polling-slave") == 0);
}
