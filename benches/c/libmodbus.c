/* libmodbus as its manual uses it: `libmodbus slave DEVICE`, or `libmodbus master DEVICE`. */
#include <err.h>
#include <errno.h>
#include <modbus.h>
#include <string.h>

enum { REGISTERS = 32, PATIENCE_SECONDS = 60 };

static void serve(modbus_t *port) {
    modbus_mapping_t *memory = modbus_mapping_new(0, 0, REGISTERS, 0);
    uint8_t request[MODBUS_RTU_MAX_ADU_LENGTH];
    int length;
    while ((length = modbus_receive(port, request)) >= 0) {
        if (length > 0 && modbus_reply(port, request, length, memory) < 0) return;
    }
}

static void poll_for_ever(modbus_t *port) {
    uint16_t values[REGISTERS];
    modbus_set_response_timeout(port, PATIENCE_SECONDS, 0);
    while (modbus_read_registers(port, 0, REGISTERS, values) == REGISTERS) {
    }
}

int main(int argc, char **argv) {
    if (argc != 3) errx(2, "usage: libmodbus slave|master DEVICE");
    modbus_t *port = modbus_new_rtu(argv[2], 115200, 'N', 8, 1);
    if (port != NULL && modbus_set_slave(port, 1) == 0 && modbus_connect(port) == 0) {
        (strcmp(argv[1], "slave") == 0 ? serve : poll_for_ever)(port);
    }
    errx(1, "%s: %s", argv[2], modbus_strerror(errno));
}
