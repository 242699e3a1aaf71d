/* A host that checks what a station does to its process: fussy_host MODE NAME ROUNDS. */
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "host.h"

static char file[FILE_SIZE];
static const char *name;
static plclink_t *station;
static pid_t main_thread;

/* More than a link thread's whole stack, out of which the C library takes it. */
static __thread volatile char large_thread_local[600 << 10];

static pid_t this_thread(void) { return (pid_t)syscall(SYS_gettid); }

struct manners {
    sigset_t mask;
    void (*handlers[NSIG])(int);
    cpu_set_t cpus;
    struct sched_param parameters;
    int policy, timer_slack;
    char name[16];
};

static void observe(struct manners *manners) {
    memset(manners, 0, sizeof *manners);
    pthread_sigmask(SIG_BLOCK, NULL, &manners->mask);
    for (int number = 1; number < NSIG; number++) {
        struct sigaction action;
        if (sigaction(number, NULL, &action) == 0) manners->handlers[number] = action.sa_handler;
    }
    sched_getaffinity(0, sizeof manners->cpus, &manners->cpus);
    sched_getparam(0, &manners->parameters);
    manners->policy = sched_getscheduler(0);
    manners->timer_slack = prctl(PR_GET_TIMERSLACK, 0, 0, 0, 0);
    prctl(PR_GET_NAME, manners->name);
}

static volatile sig_atomic_t handled_here, handled_elsewhere;

static void count_signal(int number) {
    (void)number;
    if (this_thread() == main_thread) handled_here++;
    else handled_elsewhere++;
}

/* While this thread blocks a signal, the kernel gives it to any other that would take it. */
static void keep_manners(void) {
    const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGALRM, SIGCHLD, SIGPIPE, SIGUSR1, SIGIO, SIGRTMIN, SIGRTMAX - 1};
    struct manners before, after;
    sigset_t blocked;
    sigemptyset(&blocked);
    for (size_t index = 0; index < COUNT(signals); index++) {
        signal(signals[index], count_signal);
        sigaddset(&blocked, signals[index]);
    }
    observe(&before);
    sprintf(strchr(file, 0), "cpu = %d\n", sched_getcpu());
    SUCCEED(plclink_start_from_text(file, &station));
    observe(&after);
    CHECK(memcmp(&before, &after, sizeof before) == 0);

    pthread_sigmask(SIG_BLOCK, &blocked, NULL);
    for (size_t index = 0; index < COUNT(signals); index++) kill(getpid(), signals[index]);
    for (int cycle = 0; cycle < 5; cycle++) SUCCEED(plclink_wait_for_cycle(station, 2, 60000));
    plclink_close(station);
    pthread_sigmask(SIG_UNBLOCK, &blocked, NULL);
    EVENTUALLY(handled_here + handled_elsewhere == COUNT(signals));
    observe(&after);
    CHECK(handled_elsewhere == 0 && memcmp(&before, &after, sizeof before) == 0);
}

static void ignore_message(plclink_log_level_t level, const char *message, void *context) {
    (void)level, (void)message, (void)context;
}

/* Starts that fail at the file, at a port, and once some threads are running; then one that works. */
static void start_and_close(void) {
    static const struct { const char *more; plclink_result_t result; } failures[] = {
        {"colour = 1", PLCLINK_ERROR_CONFIG},
        {"[[port]]\nnumber = 4\nprotocol = 'ascii'\ndevice = '/nonexistent'", PLCLINK_ERROR_PORT},
        {"[[port]]\nnumber = 4\nprotocol = 'ascii'\ndevice = '/nonexistent'\nwait_for_device = true\ncpu = 1023",
         PLCLINK_ERROR_CONFIG},
    };
    plclink_port_status_t port = PLCLINK_INIT(plclink_port_status_t);
    plclink_t *other;
    for (size_t index = 0; index < COUNT(failures); index++) {
        char wrong[2 * FILE_SIZE];
        sprintf(wrong, "%s%s\n", file, failures[index].more);
        CHECK(plclink_start_from_text(wrong, &station) == failures[index].result && !station);
    }
    SUCCEED(plclink_start_from_text(file, &station));
    SUCCEED(plclink_port_status(station, 2, &port));
    CHECK(port.state == PLCLINK_PORT_RUNNING);
    CHECK(plclink_start_from_text(file, &other) == PLCLINK_ERROR_IN_USE);
    SUCCEED(plclink_attach(name, &other));
    plclink_close(station);
    plclink_close(other);
}

static void repeat(int rounds) {
    const int descriptors = count_entries("/proc/self/fd");
    unsigned long long locked = 0;
    int mappings = 0;
    plclink_set_log_callback(ignore_message, NULL);
    for (int round = 0; round < rounds; round++) {
        start_and_close();
        CHECK(count_entries("/proc/self/fd") == descriptors && count_mappings("/dev/shm") == 0);
        /* A joined thread may be listed for a moment longer. */
        EVENTUALLY(count_entries("/proc/self/task") == 1);
        /* The C library keeps stacks and heaps for the next threads, so the first rounds may add some. */
        if (round == rounds / 2) {
            locked = status_field("/proc/self/status", "VmLck: %llu");
            mappings = count_mappings("");
        }
    }
    printf("%llu %llu %d %d\n", locked, status_field("/proc/self/status", "VmLck: %llu"), mappings, count_mappings(""));
}

/* Spares a child valgrind's leak check, since it has the blocks of threads that it lacks. */
static void end_child(void) { CHECK(execlp("true", "true", (char *)NULL) == 0); }

static sem_t entered, may_return;
static volatile int is_in_callback;

/* Keeps the station's own thread in the callback until the host lets it go. */
static void dwell(plclink_log_level_t level, const char *message, void *context) {
    CHECK(context == file && level >= PLCLINK_LOG_ERROR && level <= PLCLINK_LOG_INFO);
    CHECK(strncmp(message, name, strlen(name)) == 0 && !strchr(message, '\n'));
    if (this_thread() == main_thread || !strstr(message, "was lost")) return;
    CHECK(level == PLCLINK_LOG_WARNING && sched_getscheduler(0) == SCHED_OTHER);
    is_in_callback = 1;
    sem_post(&entered);
    sem_wait(&may_return);
    usleep(50000);
    is_in_callback = 0;
}

static void take_log(int pty) {
    sem_init(&entered, 0, 0);
    sem_init(&may_return, 0, 0);
    plclink_set_log_callback(dwell, file);
    SUCCEED(plclink_start_from_text(file, &station));
    close(pty);
    sem_wait(&entered);
    pid_t child = fork();
    if (child == 0) {
        alarm(20);
        plclink_set_log_callback(NULL, NULL);
        end_child();
    }
    await_success(child);
    sem_post(&may_return);
    plclink_set_log_callback(ignore_message, NULL);
    CHECK(!is_in_callback);
    plclink_close(station);
}

/* The child closes the handle that it inherited, and uses the library afresh. */
static void fork_and_carry_on(void) {
    const uint16_t written = 4711;
    uint16_t found;
    SUCCEED(plclink_start_from_text(file, &station));
    pid_t child = fork();
    if (child == 0) {
        int own_files[8];
        for (size_t index = 0; index < COUNT(own_files); index++) own_files[index] = dup(2);
        plclink_close(station);
        for (size_t index = 0; index < COUNT(own_files); index++) CHECK(close(own_files[index]) == 0);
        CHECK(plclink_start_from_text(file, &station) == PLCLINK_ERROR_IN_USE);
        SUCCEED(plclink_attach(name, &station));
        SUCCEED(plclink_write_words(station, PLCLINK_AREA_D, 0, &written, 1));
        SUCCEED(plclink_wait_for_cycle(station, 2, 60000));
        plclink_close(station);
        end_child();
    }
    await_success(child);
    SUCCEED(plclink_wait_for_cycle(station, 2, 60000));
    SUCCEED(plclink_read_words(station, PLCLINK_AREA_D, 0, &found, 1));
    CHECK(found == written);
    plclink_close(station);
}

static int lifeline[2];

/* A child that never touches the library. */
static void fork_idler(void) {
    if (fork() != 0) return;
    close(lifeline[1]);
    _exit((int)read(lifeline[0], file, 1));
}

static void fork_once_opened(plclink_log_level_t level, const char *message, void *context) {
    (void)level, (void)context;
    if (strstr(message, "opened")) fork_idler();
}

static int forks_at_lock;

/* Stands in for the C library's, to fork as another thread might: with the port open, and not yet noted. */
int flock(int descriptor, int operation) {
    if (forks_at_lock) {
        forks_at_lock = 0;
        fork_idler();
    }
    return (int)syscall(SYS_flock, descriptor, operation);
}

/* The owner is killed, and one of its children takes over while two made during the start live on. */
static void outlive_owner(void) {
    CHECK(pipe(lifeline) == 0 && prctl(PR_SET_CHILD_SUBREAPER, 1) == 0);
    pid_t owner = fork();
    if (owner == 0) {
        owner = getpid();
        plclink_set_log_callback(fork_once_opened, NULL);
        forks_at_lock = 1;
        SUCCEED(plclink_start_from_text(file, &station));
        if (fork() != 0) for (;;) pause();
        kill(owner, SIGKILL);
        plclink_set_log_callback(NULL, NULL);
        EVENTUALLY(kill(owner, 0) != 0);
        /* The other children may not have had their first turn yet, in which they close our files. */
        EVENTUALLY(plclink_start_from_text(file, &station) == PLCLINK_OK);
        SUCCEED(plclink_wait_for_cycle(station, 2, 60000));
        plclink_close(station);
        _exit(0);
    }
    int status;
    CHECK(waitpid(owner, &status, 0) == owner && WIFSIGNALED(status));
    CHECK(wait(&status) > 0 && status == 0);
    close(lifeline[1]);
    for (int idler = 0; idler < 2; idler++) CHECK(wait(&status) > 0 && status == 0);
}

int main(int argc, char **argv) {
    CHECK(argc == 4);
    large_thread_local[0] = 1;
    main_thread = this_thread();
    name = argv[2];
    begin_file(file, name, "fbs");
    const int pty = add_port(file, 2, HIGH_SPEED_MASTER);
    if (strcmp(argv[1], "manners") == 0) keep_manners();
    else if (strcmp(argv[1], "repeat") == 0) repeat(atoi(argv[3]));
    else if (strcmp(argv[1], "log") == 0) take_log(pty);
    else if (strcmp(argv[1], "fork") == 0) fork_and_carry_on();
    else if (strcmp(argv[1], "orphan") == 0) outlive_owner();
    else return 2;
    return 0;
}
