/* Programs an EX485LNK scan with TO, and reads two registers of each slave with FROM.
 *
 *     cc ex485lnk_scan.c -lplclink -o ex485lnk_scan
 *     ./ex485lnk_scan examples/ex485lnk.toml modbus-rtu 3
 */
#include <plclink.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { PORT = 2, WORDS = 2, MOST_STATIONS = 32 };

/* The buffer memory that this program uses. */
enum {
    BFM_COMMAND = 1,
    BFM_TIMEOUT = 3,
    BFM_STATIONS = 18,
    BFM_RECEIVE_AREA = 20,
    BFM_RECEIVE_DISTANCE = 21,
    BFM_RECEIVE_COUNT = 24,
    BFM_SEND_COUNT = 25,
    BFM_ERROR = 29,
    BFM_READ_ADDRESSES = 32,
    BFM_DATA = 1000
};

static plclink_t *module;

static void check(plclink_result_t result) {
    if (result == PLCLINK_OK) return;
    fprintf(stderr, "%s\n", plclink_last_error());
    plclink_close(module);
    exit(1);
}

static void to(uint32_t bfm, uint16_t value) {
    check(plclink_to(module, PORT, bfm, &value, 1));
}

static uint16_t mode_bit(const char *name) {
    if (strcmp(name, "computer-link") == 0) return 1 << 8;
    if (strcmp(name, "modbus-ascii") == 0) return 1 << 9;
    if (strcmp(name, "modbus-rtu") == 0) return 1 << 10;
    return 0;
}

int main(int argc, char **argv) {
    int stations = argc == 4 ? atoi(argv[3]) : 0;
    if (stations < 1 || stations > MOST_STATIONS || mode_bit(argv[2]) == 0) {
        fprintf(stderr, "usage: %s STATION_FILE computer-link|modbus-ascii|modbus-rtu 1-32\n", argv[0]);
        return 2;
    }
    check(plclink_start(argv[1], &module));

    to(BFM_COMMAND, 0); /* Buffer memory outlives a run, and a mode starts only when its bit rises. */
    to(BFM_TIMEOUT, 100); /* 1 s */
    to(BFM_STATIONS, (uint16_t)stations);
    to(BFM_RECEIVE_AREA, BFM_DATA);
    to(BFM_RECEIVE_DISTANCE, WORDS);
    to(BFM_RECEIVE_COUNT, WORDS);
    to(BFM_SEND_COUNT, 0);
    for (int slot = 0; slot < stations; slot++) to(BFM_READ_ADDRESSES + slot, 100); /* D100, or holding:100 */
    to(BFM_COMMAND, mode_bit(argv[2]));

    /* A cycle is one pass over the stations. A set-up that is refused makes none, and BFM#29 says why. */
    uint16_t error, data[MOST_STATIONS * WORDS];
    plclink_result_t pass = plclink_wait_for_cycle(module, PORT, 5000 + 3000 * stations);
    check(plclink_from(module, PORT, BFM_ERROR, &error, 1));
    check(plclink_from(module, PORT, BFM_DATA, data, stations * WORDS));
    to(BFM_COMMAND, 0);

    if (error != 0) {
        fprintf(stderr, "the scan failed with error %u in BFM#29\n", error);
    } else {
        check(pass);
        for (int slot = 0; slot < stations; slot++)
            printf("station %d: %u %u\n", slot + 1, data[slot * WORDS], data[slot * WORDS + 1]);
    }
    plclink_close(module);
    return error != 0;
}
