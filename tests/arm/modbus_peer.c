/* libmodbus as the far end of the line, with time-outs that outlast the emulator's stalls.
 *
 * modbus_peer DEVICE slave           Is station 1, with 200 holding registers that start as 1000, 1001...
 * modbus_peer DEVICE master WORD...  Writes the words to station 1 from holding register 0, then prints as
 *                                    many from holding register 200. */

#include <errno.h>
#include <modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { STATION = 1, REGISTERS = 200, FIRST_VALUE = 1000, PATIENCE_SECONDS = 60 };

static int must(int result, const char *action) {
    if (result < 0) {
        fprintf(stderr, "%s: %s\n", action, modbus_strerror(errno));
        exit(EXIT_FAILURE);
    }
    return result;
}

static void serve(modbus_t *line) {
    modbus_mapping_t *memory = modbus_mapping_new(0, 0, REGISTERS, 0);
    must(memory ? 0 : -1, "make the registers");
    for (int index = 0; index < REGISTERS; index++) memory->tab_registers[index] = (uint16_t)(FIRST_VALUE + index);
    puts("serving");
    fflush(stdout);
    for (uint8_t request[MODBUS_RTU_MAX_ADU_LENGTH];;) {
        int length = must(modbus_receive(line, request), "receive");
        if (length > 0) must(modbus_reply(line, request, length, memory), "reply");
    }
}

static void write_then_read(modbus_t *line, char **texts, int count) {
    uint16_t words[MODBUS_MAX_WRITE_REGISTERS];
    for (int index = 0; index < count; index++) words[index] = (uint16_t)atoi(texts[index]);
    must(modbus_write_registers(line, 0, count, words), "write");
    must(modbus_read_registers(line, REGISTERS, count, words), "read");
    for (int index = 0; index < count; index++) printf("%u\n", words[index]);
}

int main(int count, char **arguments) {
    if (count < 3 || count - 3 > MODBUS_MAX_WRITE_REGISTERS) {
        fputs("usage: modbus_peer DEVICE slave | modbus_peer DEVICE master WORD...\n", stderr);
        return EXIT_FAILURE;
    }
    /* A pty takes no parity, and carries whole bytes whatever the guest's format is. */
    modbus_t *line = modbus_new_rtu(arguments[1], 115200, 'N', 8, 1);
    must(modbus_set_slave(line, STATION), "set the station");
    must(modbus_set_response_timeout(line, PATIENCE_SECONDS, 0), "set a time-out");
    must(modbus_set_byte_timeout(line, PATIENCE_SECONDS, 0), "set a time-out");
    must(modbus_connect(line), arguments[1]);
    if (strcmp(arguments[2], "slave") == 0) serve(line);
    else write_then_read(line, arguments + 3, count - 3);
    return EXIT_SUCCESS;
}
