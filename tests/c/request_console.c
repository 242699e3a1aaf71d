/* Makes one C call for each line of input: request_console start FILE | attach NAME. Requests use port 2.
 *
 * A line is a call's name, its numbers, and after a colon its bytes in hex. The answer is the result's
 * text, and after a colon the values that came back, or the refusal's code. */
#include <plclink.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { PORT = 2, MOST = 1024 };

static plclink_t *station;
static plclink_request_t requests[2] = {PLCLINK_INIT(plclink_request_t), PLCLINK_INIT(plclink_request_t)};
static plclink_request_t *request = requests;

static uint32_t numbers[MOST];
static uint8_t bytes[MOST];
static uint16_t values[MOST];
static size_t number_count, byte_count, value_count;

static plclink_result_t with_data(plclink_result_t result) {
    if (result == PLCLINK_ERROR_REFUSED) values[value_count++] = (uint16_t)request->code;
    if (result == PLCLINK_OK || result == PLCLINK_ERROR_BAD_REPLY)
        for (; value_count < request->length; value_count++) values[value_count] = request->data[value_count];
    return result;
}

/* A request's first number is its wait_ms. */
static plclink_result_t call(const char *name) {
    const uint32_t *n = numbers;
    plclink_result_t result = PLCLINK_OK;
    if (strcmp(name, "transfer") == 0) {
        plclink_transfer_t transfer = {sizeof transfer, n[1], n[2], n[3], n[4], n[5], n[6], n[7]};
        result = with_data(plclink_transfer(station, PORT, &transfer, request, n[0]));
    } else if (strcmp(name, "command") == 0) {
        result = with_data(plclink_command(station, PORT, n[1], bytes, byte_count, request, n[0]));
    } else if (strcmp(name, "send") == 0) {
        result = with_data(plclink_send(station, PORT, bytes, byte_count, n[1], request, n[0]));
    } else if (strcmp(name, "receive") == 0) {
        result = with_data(plclink_receive(station, PORT, n[1], request, n[0]));
    } else if (strcmp(name, "finish") == 0) {
        result = with_data(plclink_finish(station, request, n[0]));
    } else if (strcmp(name, "cancel") == 0) {
        result = plclink_cancel(station, request);
    } else if (strcmp(name, "use_request") == 0) {
        request = &requests[n[0] % 2];
    } else if (strcmp(name, "set_run_mode") == 0) {
        result = plclink_set_run_mode(station, n[0]);
    } else if (strcmp(name, "run_mode") == 0) {
        plclink_status_t status = PLCLINK_INIT(plclink_status_t);
        result = plclink_status(station, &status);
        values[value_count++] = (uint16_t)status.run_mode;
    } else if (strcmp(name, "disabled") == 0) {
        result = plclink_read_disabled(station, n[0], n[1], bytes, n[2]);
        for (; value_count < n[2]; value_count++) values[value_count] = bytes[value_count];
    } else if (strcmp(name, "add_one_i32") == 0) {
        uint32_t value = 0;
        plclink_read_dwords(station, PLCLINK_AREA_D, n[0], &value, 1, n[1]);
        value++;
        result = plclink_write_dwords(station, PLCLINK_AREA_D, n[0], &value, 1, n[1]);
    } else if (strcmp(name, "add_one_f32") == 0) {
        float value = 0;
        plclink_read_floats(station, PLCLINK_AREA_D, n[0], &value, 1, n[1]);
        value++;
        result = plclink_write_floats(station, PLCLINK_AREA_D, n[0], &value, 1, n[1]);
    } else if (strcmp(name, "fun97") == 0) {
        uint32_t outputs;
        result = plclink_fun97(station, n[0], PLCLINK_AREA_R, n[1], PLCLINK_AREA_R, n[2], n[3], &outputs);
    } else if (strcmp(name, "from") == 0) {
        result = plclink_from(station, PORT, n[0], values, n[1]);
        if (result == PLCLINK_OK) value_count = n[1];
    } else if (strcmp(name, "to") == 0) {
        for (size_t index = 1; index < number_count; index++) values[index - 1] = (uint16_t)n[index];
        result = plclink_to(station, PORT, n[0], values, number_count - 1);
    } else {
        abort();
    }
    return result;
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    setvbuf(stdout, NULL, _IOLBF, 0);
    if ((strcmp(argv[1], "start") == 0 ? plclink_start : plclink_attach)(argv[2], &station) != PLCLINK_OK) {
        fprintf(stderr, "%s\n", plclink_last_error());
        return 1;
    }
    puts("ready");
    for (char line[4 * MOST]; fgets(line, sizeof line, stdin);) {
        char *rest = line, *head = strsep(&rest, ":"), *name = strtok(head, " \n");
        number_count = byte_count = value_count = 0;
        for (char *word; number_count < MOST && (word = strtok(NULL, " \n"));)
            numbers[number_count++] = (uint32_t)strtoul(word, NULL, 0);
        for (; rest && byte_count < MOST && sscanf(rest, "%2hhx", &bytes[byte_count]) == 1; rest += 2)
            byte_count++;
        plclink_result_t result = call(name);
        if (result < 0) fprintf(stderr, "%s\n", plclink_last_error());
        printf("%s:", plclink_result_text(result));
        for (size_t index = 0; index < value_count; index++) printf(" %u", values[index]);
        puts("");
    }
    plclink_close(station);
    return 0;
}
