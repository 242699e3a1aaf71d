/* libmodbus as an RTU master or slave: libmodbus_peer master|slave DEVICE.
 * tests/system/modbus_peers/mod.rs describes the lines that it takes and gives. */
#include <errno.h>
#include <modbus/modbus.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { ITEMS = 3000 };

static modbus_t *bus;
static modbus_mapping_t *memory;
static pthread_mutex_t memory_lock = PTHREAD_MUTEX_INITIALIZER;

/* The question's numbers, as words and as bytes, and the answer's. */
static uint16_t words[ITEMS], words_read[ITEMS];
static uint8_t bytes[ITEMS], bits_read[ITEMS];

static int next_question(void) {
    static char line[8 * ITEMS];
    int count = 0;
    if (!fgets(line, sizeof line, stdin)) return 0;
    for (char *word = strtok(line, " \n"); word && count < ITEMS; word = strtok(NULL, " \n"), count++)
        bytes[count] = (uint8_t)(words[count] = (uint16_t)atoi(word));
    return count;
}

static void answer(const uint8_t *bits, const uint16_t *registers, int count) {
    printf("ok");
    for (int index = 0; index < count; index++) printf(" %d", words[1] <= 2 ? bits[index] : registers[index]);
    puts("");
}

/* For requests that libmodbus's own checks would not let out. */
static int ask_raw(int count) {
    uint8_t reply[MODBUS_RTU_MAX_ADU_LENGTH];
    bytes[1] = bytes[0];
    if (modbus_send_raw_request(bus, bytes + 1, count - 1) < 0) return -1;
    if (modbus_receive_confirmation(bus, reply) < 0) return -1;
    errno = MODBUS_ENOBASE + reply[2];
    return reply[1] & 0x80 ? -1 : 0;
}

static int ask(int count) {
    int address = words[2], length = words[3];
    switch (words[1]) {
    case 1: return modbus_read_bits(bus, address, length, bits_read);
    case 2: return modbus_read_input_bits(bus, address, length, bits_read);
    case 3: return modbus_read_registers(bus, address, length, words_read);
    case 4: return modbus_read_input_registers(bus, address, length, words_read);
    case 5: return modbus_write_bit(bus, address, words[3]);
    case 6: return modbus_write_register(bus, address, words[3]);
    case 15: return modbus_write_bits(bus, address, count - 3, bytes + 3);
    case 16: return modbus_write_registers(bus, address, count - 3, words + 3);
    case 17: return modbus_report_slave_id(bus, ITEMS, bits_read);
    case 22: return modbus_mask_write_register(bus, address, words[3], words[4]);
    case 23:
        return modbus_write_and_read_registers(bus, words[4], count - 5, words + 5, address, length, words_read);
    default: return ask_raw(count);
    }
}

static void be_master(void) {
    for (int count; (count = next_question());) {
        int is_broadcast = words[0] == 0, is_read = words[1] <= 4 || words[1] == 23;
        modbus_set_slave(bus, words[0]);
        /* libmodbus waits for a reply even to a broadcast. */
        modbus_set_response_timeout(bus, is_broadcast ? 0 : 30, 100000);
        int result = ask(count);
        if (result >= 0 || (is_broadcast && errno == ETIMEDOUT))
            answer(bits_read, words_read, is_read ? result : 0);
        else if (errno > MODBUS_ENOBASE && errno <= EMBXGTAR)
            printf("exception %d\n", errno - MODBUS_ENOBASE);
        else
            puts(modbus_strerror(errno));
    }
}

static void *serve(void *unused) {
    uint8_t request[MODBUS_RTU_MAX_ADU_LENGTH];
    for (int length; (length = modbus_receive(bus, request)) >= 0;) {
        pthread_mutex_lock(&memory_lock);
        if (length > 0) modbus_reply(bus, request, length, memory);
        pthread_mutex_unlock(&memory_lock);
    }
    fprintf(stderr, "libmodbus refused a request: %s\n", modbus_strerror(errno));
    return unused;
}

static uint16_t first_value(int function, int address) {
    return (uint16_t)(address * 257 + function * 1000);
}

static void be_slave(void) {
    pthread_t server;
    memory = modbus_mapping_new(ITEMS, ITEMS, ITEMS, ITEMS);
    for (int address = 0; address < ITEMS; address++) {
        memory->tab_bits[address] = first_value(1, address) % 3 == 0;
        memory->tab_input_bits[address] = first_value(2, address) % 3 == 0;
        memory->tab_registers[address] = first_value(3, address);
        memory->tab_input_registers[address] = first_value(4, address);
    }
    modbus_set_slave(bus, 1);
    pthread_create(&server, NULL, serve, NULL);
    while (next_question()) {
        pthread_mutex_lock(&memory_lock);
        answer(memory->tab_bits + words[2], memory->tab_registers + words[2], words[3]);
        pthread_mutex_unlock(&memory_lock);
    }
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    setvbuf(stdout, NULL, _IOLBF, 0);
    bus = modbus_new_rtu(argv[2], 115200, 'N', 8, 1);
    if (modbus_connect(bus) != 0) {
        fprintf(stderr, "%s: %s\n", argv[2], modbus_strerror(errno));
        return 1;
    }
    modbus_set_byte_timeout(bus, 30, 0);
    puts("ready");
    if (strcmp(argv[1], "master") == 0)
        be_master();
    else
        be_slave();
    return 0;
}
