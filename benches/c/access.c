/* Reads and writes 32 words of a station, and of an array behind a pthread mutex.
 *
 *   access NAME START time    prints a line a round: ns for the mutex's read and write, then for plclink's
 *   access NAME START turns   the same for a write alone, taking turns with a second handle's of the next block
 *   access NAME START calls   makes plclink's calls between two getppid() calls, for strace to see
 */
#include <err.h>
#include <plclink.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { WORDS = 32, CALLS = 2000, ROUNDS = 2001 };

static plclink_t *station, *neighbour;
static uint32_t start;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
/* Not static, so that the compiler has to keep every copy. */
uint16_t registers[8192], values[WORDS];

static inline void mutex_read(void) {
    pthread_mutex_lock(&mutex);
    memcpy(values, registers + start, sizeof values);
    pthread_mutex_unlock(&mutex);
}

static inline void mutex_write(void) {
    pthread_mutex_lock(&mutex);
    memcpy(registers + start, values, sizeof values);
    pthread_mutex_unlock(&mutex);
}

static inline void check(plclink_result_t result) {
    if (result != PLCLINK_OK) errx(1, "%s", plclink_last_error());
}

static inline void station_read(void) {
    check(plclink_read_words(station, PLCLINK_AREA_R, start, values, WORDS));
}

static inline void station_write(void) {
    check(plclink_write_words(station, PLCLINK_AREA_R, start, values, WORDS));
}

static inline __attribute__((always_inline)) void mutex_turns(void) {
    mutex_write();
    pthread_mutex_lock(&mutex);
    memcpy(registers + start + WORDS, values, sizeof values);
    pthread_mutex_unlock(&mutex);
}

static inline __attribute__((always_inline)) void station_turns(void) {
    station_write();
    check(plclink_write_words(neighbour, PLCLINK_AREA_R, start + WORDS, values, WORDS));
}

static inline __attribute__((always_inline)) double nanoseconds_for(void (*access)(void)) {
    struct timespec before, after;
    clock_gettime(CLOCK_MONOTONIC, &before);
    for (int call = 0; call < CALLS; call++) access();
    clock_gettime(CLOCK_MONOTONIC, &after);
    return ((after.tv_sec - before.tv_sec) * 1e9 + (after.tv_nsec - before.tv_nsec)) / CALLS;
}

static void *do_nothing(void *unused) {
    pause();
    return unused;
}

int main(int argc, char **argv) {
    if (argc != 4) errx(2, "usage: access NAME START time|turns|calls");
    start = (uint32_t)atoi(argv[2]);
    check(plclink_attach(argv[1], &station));
    /* In a process with one thread, glibc's mutex leaves out its atomic instructions. */
    pthread_t thread;
    if (pthread_create(&thread, NULL, do_nothing, NULL) != 0) errx(1, "cannot start a thread");

    if (strcmp(argv[3], "calls") == 0) {
        getppid();
        for (int call = 0; call < CALLS; call++) {
            station_write();
            station_read();
        }
        getppid();
    } else if (strcmp(argv[3], "turns") == 0) {
        check(plclink_attach(argv[1], &neighbour));
        for (int round = 0; round < ROUNDS; round++) {
            printf("%f ", nanoseconds_for(mutex_turns) / 2);
            printf("%f\n", nanoseconds_for(station_turns) / 2);
        }
        plclink_close(neighbour);
    } else {
        for (int round = 0; round < ROUNDS; round++) {
            printf("%f ", nanoseconds_for(mutex_read));
            printf("%f ", nanoseconds_for(mutex_write));
            printf("%f ", nanoseconds_for(station_read));
            printf("%f\n", nanoseconds_for(station_write));
        }
    }
    plclink_close(station);
}
