/* Usage: watchdog TOOL NAME. Plays systemd to `plclink run`, and freezes its link thread alone, with ptrace. */

#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { PATIENCE_S = 60, SKIPPED = 77 };

#define REQUIRE(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

static int listener;

static bool hears(const char *expected, int within_s) {
    char message[256] = "";
    if (poll(&(struct pollfd){.fd = listener, .events = POLLIN}, 1, within_s * 1000) != 1) return false;
    REQUIRE(recv(listener, message, sizeof message - 1, 0) > 0);
    return strstr(message, expected) != NULL;
}

static void listen_as_systemd(void) {
    struct sockaddr_un address = {.sun_family = AF_UNIX, .sun_path = "notify.socket"};
    listener = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    REQUIRE(bind(listener, (struct sockaddr *)&address, sizeof address) == 0);
    setenv("NOTIFY_SOCKET", realpath(address.sun_path, NULL), 1);
    setenv("WATCHDOG_USEC", "400000", 1);
}

static pid_t start_station(const char *tool, const char *name) {
    int line = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);
    REQUIRE(line >= 0 && grantpt(line) == 0 && unlockpt(line) == 0);
    FILE *file = fopen("watchdog.toml", "w");
    REQUIRE(file);
    fprintf(file, "name = '%s'\n[[port]]\ndevice = '%s'\nprotocol = 'ascii'\n", name, ptsname(line));
    fclose(file);
    pid_t station = fork();
    REQUIRE(station >= 0);
    if (station == 0) {
        char own_id[16];
        snprintf(own_id, sizeof own_id, "%d", getpid());
        setenv("WATCHDOG_PID", own_id, 1);
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execl(tool, tool, "run", "watchdog.toml", (char *)NULL);
        _exit(1);
    }
    return station;
}

static pid_t find_link_thread(pid_t station) {
    char path[320];
    pid_t found = 0;
    snprintf(path, sizeof path, "/proc/%d/task", station);
    DIR *tasks = opendir(path);
    REQUIRE(tasks);
    for (struct dirent *task; (task = readdir(tasks));) {
        char name[32];
        snprintf(path, sizeof path, "/proc/%d/task/%s/comm", station, task->d_name);
        FILE *file = fopen(path, "r");
        if (!file) continue;
        if (fgets(name, sizeof name, file) && strcmp(name, "plclink-port2\n") == 0) found = atoi(task->d_name);
        fclose(file);
    }
    closedir(tasks);
    return found;
}

int main(int count, char **arguments) {
    int status;
    REQUIRE(count == 3);
    listen_as_systemd();
    pid_t station = start_station(arguments[1], arguments[2]);
    REQUIRE(hears("READY=1", PATIENCE_S));
    /* For longer than a dead thread goes unnoticed: an idle line must not starve the watchdog. */
    for (int ping = 0; ping < 20; ping++) REQUIRE(hears("WATCHDOG=1", PATIENCE_S));

    pid_t thread = find_link_thread(station);
    REQUIRE(thread > 0);
    if (ptrace(PTRACE_SEIZE, thread, NULL, NULL) != 0) {
        perror("skip: ptrace is not allowed here");
        return SKIPPED;
    }
    REQUIRE(ptrace(PTRACE_INTERRUPT, thread, NULL, NULL) == 0 && waitpid(thread, &status, __WALL) == thread);
    time_t give_up = time(NULL) + PATIENCE_S;
    while (hears("WATCHDOG=1", 2)) REQUIRE(time(NULL) < give_up);

    REQUIRE(ptrace(PTRACE_DETACH, thread, NULL, NULL) == 0);
    REQUIRE(hears("WATCHDOG=1", PATIENCE_S));

    kill(station, SIGTERM);
    give_up = time(NULL) + PATIENCE_S;
    while (!hears("STOPPING=1", 1)) REQUIRE(time(NULL) < give_up);
    REQUIRE(waitpid(station, &status, 0) == station && status == 0);
    return 0;
}
