/* What the C programs that play a host share: checks, ptys, and what /proc says of this process. */
#include <dirent.h>
#include <fcntl.h>
#include <plclink.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define CHECK(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), _exit(1)))
/* Gives up after a minute. */
#define EVENTUALLY(condition) \
    for (int tries = 0; !(condition); usleep(1000)) CHECK(++tries < 60000 && #condition)
#define SUCCEED(call) ((call) == PLCLINK_OK ? (void)0 : (fprintf(stderr, "%s\n", plclink_last_error()), CHECK(!#call)))

enum { FILE_SIZE = 2048 };

/* Appends a [[port]] on a new pty to a station file. Gives the far end, which nothing reads. */
static inline int add_port(char *file, int number, const char *keys) {
    int master = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);
    CHECK(master >= 0 && grantpt(master) == 0 && unlockpt(master) == 0);
    sprintf(strchr(file, 0), "[[port]]\nnumber = %d\ndevice = '%s'\n%s\n", number, ptsname(master), keys);
    return master;
}

static inline void begin_file(char *file, const char *name, const char *profile) {
    sprintf(file, "name = '%s'\nprofile = '%s'\nstation = 1\n", name, profile);
}

#define HIGH_SPEED_MASTER \
    "protocol = 'high-speed'\nrole = 'master'\ntable = [{ station = 1, start = 'R0', length = 4 }]"

static inline int count_entries(const char *path) {
    DIR *folder = opendir(path);
    int count = -2;
    CHECK(folder);
    while (readdir(folder)) count++;
    closedir(folder);
    return count;
}

/* The mappings whose line has `part` in it. */
static inline int count_mappings(const char *part) {
    FILE *maps = fopen("/proc/self/maps", "r");
    int count = 0;
    CHECK(maps);
    for (char line[1024]; fgets(line, sizeof line, maps);) count += strstr(line, part) != NULL;
    fclose(maps);
    return count;
}

/* A number of a status file in /proc, by a format such as "VmLck: %llu". */
static inline unsigned long long status_field(const char *path, const char *format) {
    FILE *status = fopen(path, "r");
    unsigned long long value;
    char line[1024];
    CHECK(status);
    do CHECK(fgets(line, sizeof line, status));
    while (sscanf(line, format, &value) != 1);
    fclose(status);
    return value;
}

static inline void await_success(pid_t child) {
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}
