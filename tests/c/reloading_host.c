/* Loads the library, runs a station and unloads it, again and again: reloading_host LIBRARY NAME ROUNDS. */
#include <dlfcn.h>
#include <pthread.h>

#include "host.h"

static char file[FILE_SIZE];

static void *load_and_run(void *path) {
    plclink_result_t (*start)(const char *, plclink_t **);
    void (*stop)(plclink_t *);
    plclink_t *station;
    void *library = dlopen(path, RTLD_NOW);
    CHECK(library);
    *(void **)&start = dlsym(library, "plclink_start_from_text");
    *(void **)&stop = dlsym(library, "plclink_close");
    CHECK(start("wrong", &station) == PLCLINK_ERROR_CONFIG && start(file, &station) == PLCLINK_OK);
    stop(station);
    CHECK(dlclose(library) == 0 && !dlopen(path, RTLD_NOW | RTLD_NOLOAD));
    return NULL;
}

/* The lowest thread-local key that is free; a process has only 1024. */
static pthread_key_t free_key(void) {
    pthread_key_t key;
    CHECK(pthread_key_create(&key, NULL) == 0 && pthread_key_delete(key) == 0);
    return key;
}

int main(int argc, char **argv) {
    CHECK(argc == 4);
    begin_file(file, argv[2], "fbs");
    add_port(file, 2, HIGH_SPEED_MASTER);
    const int descriptors = count_entries("/proc/self/fd"), rounds = atoi(argv[3]);
    const pthread_key_t key = free_key();
    for (int round = 0; round < rounds; round++) {
        /* A thread that ends would run any destructor that the library left with it. */
        pthread_t thread;
        if (round % 2 == 0) load_and_run(argv[1]);
        else CHECK(pthread_create(&thread, NULL, load_and_run, argv[1]) == 0 && pthread_join(thread, NULL) == 0);
    }
    CHECK(count_mappings("plclink.") == 0 && count_entries("/proc/self/fd") == descriptors && free_key() == key);
    EVENTUALLY(count_entries("/proc/self/task") == 1);
    pid_t child = fork();
    if (child == 0) _exit(0);
    await_success(child);
    return 0;
}
