/* Reads ten holding registers of Modbus RTU station 1, as libmodbus's modbus_read_registers() does.
 *
 *     cc modbus_request.c -lplclink -o modbus_request
 *     ./modbus_request /dev/ttyUSB0
 */
#include <plclink.h>
#include <stdio.h>

enum { PORT = 2, COUNT = 10 };

int main(int argc, char **argv) {
    if (argc != 2 && argc != 3) {
        fprintf(stderr, "usage: %s DEVICE [STATION_NAME]\n", argv[0]);
        return 2;
    }
    char settings[1024];
    snprintf(settings, sizeof settings,
             "name = '%s'\n"
             "[[port]]\n"
             "device = '%s'\n"
             "baud = 19200\n"
             "format = '8E1'\n"
             "protocol = 'modbus-rtu'\n"
             "role = 'master'\n",
             argc == 3 ? argv[2] : "modbus-request", argv[1]);

    /* A transfer copies between the other station and local memory: here from holding:0 to D0. */
    plclink_transfer_t transfer = PLCLINK_INIT(plclink_transfer_t);
    transfer.station = 1;
    transfer.op = PLCLINK_OP_READ;
    transfer.remote_area = PLCLINK_AREA_HOLDING;
    transfer.remote_start = 0;
    transfer.local_area = PLCLINK_AREA_D;
    transfer.local_start = 0;
    transfer.length = COUNT;

    plclink_t *link;
    plclink_request_t request = PLCLINK_INIT(plclink_request_t);
    uint16_t values[COUNT];
    plclink_result_t result = plclink_start_from_text(settings, &link);
    if (result == PLCLINK_OK) result = plclink_transfer(link, PORT, &transfer, &request, PLCLINK_FOREVER);
    if (result == PLCLINK_OK) result = plclink_read_words(link, PLCLINK_AREA_D, 0, values, COUNT);

    if (result == PLCLINK_OK) {
        for (int index = 0; index < COUNT; index++) printf("holding:%d = %u\n", index, values[index]);
    } else if (result == PLCLINK_ERROR_REFUSED) {
        fprintf(stderr, "exception %u\n", (unsigned)request.code);
    } else {
        fprintf(stderr, "%s\n", plclink_last_error());
    }
    plclink_close(link);
    return result != PLCLINK_OK;
}
