/* Stops and kills writers in mid-write, and checks memory on both sides of the bus.
 *
 * Usage: interrupted_writer SENDER RECEIVER ROUNDS, where the first station sends R1000-R1127 to the second
 * in four blocks. Every write fills the first WORDS, which the compiler is given, with one value,
 * so a mixed block is a torn one. */
#include <plclink.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { START = 1000, BLOCK = 32, OUR_MARK = 0x8000, PATIENCE_MS = 60000 };

static plclink_t *sender, *receiver;
static volatile struct {
    int is_writing;
    unsigned long writes;
} *progress;

static void require(int holds, const char *what)
{
    if (!holds) {
        fprintf(stderr, "failed: %s (last error: %s)\n", what, plclink_last_error());
        _exit(1);
    }
}

static void pause_for(long microseconds)
{
    struct timespec time = {0, microseconds * 1000};
    nanosleep(&time, NULL);
}

static void fill(uint16_t *words, unsigned value)
{
    for (int index = 0; index < WORDS; index++)
        words[index] = (uint16_t)value;
}

/* Checks that each run of `whole` words is untorn; gives their one value, or -1 if the runs differ. */
static int value_in(plclink_t *link, int whole)
{
    uint16_t words[WORDS];
    int is_one_value = 1;
    require(plclink_read_words(link, PLCLINK_AREA_R, START, words, WORDS) == PLCLINK_OK, "read");
    for (int index = 0; index < WORDS; index++) {
        require(words[index] == words[index / whole * whole], "no torn block");
        is_one_value &= words[index] == words[0];
    }
    return is_one_value ? words[0] : -1;
}

static void *watch_receiver(void *unused)
{
    for (;; pause_for(100))
        value_in(receiver, BLOCK);
    return unused;
}

static void write_for_ever(const char *name)
{
    plclink_t *link;
    uint16_t words[WORDS];
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    require(plclink_attach(name, &link) == PLCLINK_OK, "attach");
    for (unsigned value = 0;; value = (value + 1) % OUR_MARK) {
        fill(words, value);
        progress->is_writing = 1;
        require(plclink_write_words(link, PLCLINK_AREA_R, START, words, WORDS) == PLCLINK_OK, "write");
        progress->is_writing = 0;
        progress->writes++;
    }
}

/* Sends `signal_number` once the writer is at work; true if it landed inside the call. */
static int interrupt(pid_t writer, int signal_number)
{
    unsigned long writes = progress->writes;
    int status;
    while (progress->writes == writes) {
        require(waitpid(writer, &status, WNOHANG) == 0, "the writer lives");
        pause_for(50 + rand() % 100);
    }
    require(kill(writer, signal_number) == 0 && waitpid(writer, &status, WUNTRACED) == writer, "signal");
    require(!WIFEXITED(status), "the writer had not failed");
    return progress->is_writing;
}

/* The range is whole, can be written, and what is written crosses the bus. */
static void check_link(unsigned mark)
{
    uint16_t words[WORDS];
    value_in(sender, WORDS);
    fill(words, mark);
    require(plclink_write_words(sender, PLCLINK_AREA_R, START, words, WORDS) == PLCLINK_OK, "write again");
    require(value_in(sender, WORDS) == (int)mark, "the write holds");
    for (int cycles = 0; value_in(receiver, BLOCK) != (int)mark; cycles++)
        require(cycles < 1000 && plclink_wait_for_cycle(receiver, 2, PATIENCE_MS) == PLCLINK_OK, "the bus runs");
}

int main(int argc, char **argv)
{
    pthread_t watcher;
    int stops = 0, kills = 0;
    unsigned checks = 0;
    require(argc == 4, "usage");
    progress = mmap(NULL, sizeof *progress, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    require(plclink_attach(argv[1], &sender) == PLCLINK_OK, "attach to the sender");
    require(plclink_attach(argv[2], &receiver) == PLCLINK_OK, "attach to the receiver");
    require(pthread_create(&watcher, NULL, watch_receiver, NULL) == 0, "start a thread");
    while (stops < atoi(argv[3]) || kills < atoi(argv[3])) {
        pid_t writer = fork();
        require(writer >= 0, "fork");
        if (writer == 0)
            write_for_ever(argv[1]);
        stops += interrupt(writer, SIGSTOP);
        check_link(OUR_MARK + checks++ % OUR_MARK);
        /* It now finishes a write that began before ours, which must spoil nothing. */
        kill(writer, SIGCONT);
        kills += interrupt(writer, SIGKILL);
        check_link(OUR_MARK + checks++ % OUR_MARK);
    }
    printf("stopped %d and killed %d writers in mid-write\n", stops, kills);
    return 0;
}
