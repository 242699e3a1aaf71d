/* A soft PLC that attaches to a station which `plclink run` keeps on the high-speed link. Either of the
 * two can be restarted without the other.
 *
 *     cc attached_plc.c -lplclink -o attached_plc
 *     plclink run station.toml &
 *     ./attached_plc press-1
 */
#include "scan.h"

int main(int argc, char **argv)
{
    plclink_t *link;
    int status;
    if (argc != 2) {
        fprintf(stderr, "usage: %s STATION_NAME\n", argv[0]);
        return 2;
    }
    if (plclink_attach(argv[1], &link) != PLCLINK_OK) {
        fprintf(stderr, "%s\n", plclink_last_error());
        return 1;
    }
    status = run_plc(link);
    plclink_close(link);
    return status;
}
