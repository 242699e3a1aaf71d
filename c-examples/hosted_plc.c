/* A soft PLC that runs the high-speed link itself, on threads of its own process.
 *
 *     cc hosted_plc.c -lplclink -o hosted_plc
 *     ./hosted_plc station.toml
 */
#include "scan.h"

static void log_line(plclink_log_level_t level, const char *message, void *context)
{
    (void)context;
    fprintf(stderr, "%s: %s\n", level == PLCLINK_LOG_INFO ? "note" : "warning", message);
}

int main(int argc, char **argv)
{
    plclink_t *link;
    int status;
    if (argc != 2) {
        fprintf(stderr, "usage: %s STATION_FILE\n", argv[0]);
        return 2;
    }
    plclink_set_log_callback(log_line, NULL);
    if (plclink_start(argv[1], &link) != PLCLINK_OK) {
        fprintf(stderr, "%s\n", plclink_last_error());
        return 1;
    }
    status = run_plc(link);
    plclink_close(link);
    return status;
}
