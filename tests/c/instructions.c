/* Attaches to a station and calls instructions: `NAME arguments`, `NAME print` or `NAME receive`. */
#include <assert.h>
#include <plclink.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define R PLCLINK_AREA_R

static plclink_t *plc;
static uint32_t outputs;

static volatile unsigned allocations;

/* Stands in front of glibc's, for the library too. */
void *malloc(size_t size)
{
    extern void *__libc_malloc(size_t);
    allocations += 1;
    return __libc_malloc(size);
}

static void expect(plclink_result_t result, plclink_result_t wanted, const char *part)
{
    fprintf(stderr, "%d: %s\n", result, plclink_last_error());
    assert(result == wanted && strstr(plclink_last_error(), part));
}

static void wrong_arguments(void)
{
    plclink_text_t *text;
    expect(plclink_fun96(plc, 4, R, 0, R, 100, 0, &outputs), PLCLINK_ERROR_ARGUMENT, "MD4");
    assert(outputs == PLCLINK_ERR);
    expect(plclink_fun96(NULL, 0, R, 0, R, 100, 0, &outputs), PLCLINK_ERROR_ARGUMENT, "link");
    expect(plclink_fun96(plc, 0, R, 0, R, 100, 0, NULL), PLCLINK_ERROR_ARGUMENT, "outputs");
    expect(plclink_fun96(plc, 0, 99, 0, R, 100, 0, &outputs), PLCLINK_ERROR_ARGUMENT, "plclink_area_t");
    expect(plclink_fun96(plc, 0, R, 0, R, 0xFFFFFFFF, 0, &outputs), PLCLINK_ERROR_RANGE, "Pt");
    expect(plclink_fun97(plc, 0, R, 0, R, 100, 0, &outputs), PLCLINK_ERROR_NOT_FOUND, "no port 1");
    expect(plclink_fun151(plc, 200, 0, R, 0, R, 100, 0, &outputs), PLCLINK_ERROR_NOT_FOUND, "no port 200");
    expect(plclink_fun150(plc, 2, R, 0, R, 100, PLCLINK_PAU, &outputs), PLCLINK_ERROR_ARGUMENT, "inputs");
    expect(plclink_mbus(plc, 2, R, 0, R, 100, 0, &outputs), PLCLINK_ERROR_UNSUPPORTED, "vigor");
    expect(plclink_fun94(plc, 2, NULL, R, 100, 0, &outputs), PLCLINK_ERROR_ARGUMENT, "text");
    expect(plclink_text_new(plc, "a", 3, &text), PLCLINK_ERROR_ARGUMENT, "plclink_charset_t");
    expect(plclink_text_new(plc, "a\n {R0", 0, &text), PLCLINK_ERROR_ARGUMENT, "line 2, column 2");
    assert(text == NULL);
    plclink_text_free(text);
}

static void print(void)
{
    plclink_text_t *text;
    assert(plclink_text_new(plc, "温 {R0:.1}\n", PLCLINK_CHARSET_GBK, &text) == PLCLINK_OK);
    assert(allocations > 0);
    allocations = 0;
    do {
        assert(plclink_fun94(plc, 2, text, R, 200, PLCLINK_EN, &outputs) == PLCLINK_OK);
        usleep(2000);
    } while (!(outputs & PLCLINK_DN));
    assert(outputs == PLCLINK_DN && allocations == 0);
    plclink_text_free(text);
}

/* Runs MD2 for ever, and prints each change of the call's result or outputs. */
static void receive(void)
{
    char shown[64] = "", line[64];
    for (;; usleep(2000)) {
        plclink_result_t result = plclink_fun96(plc, 2, R, 10, R, 100, PLCLINK_EN, &outputs);
        snprintf(line, sizeof line, "%s %04X", plclink_result_text(result), outputs);
        if (strcmp(line, shown) != 0) {
            puts(strcpy(shown, line));
            fflush(stdout);
        }
    }
}

int main(int argc, char **argv)
{
    assert(argc == 3 && plclink_attach(argv[1], &plc) == PLCLINK_OK);
    if (strcmp(argv[2], "arguments") == 0)
        wrong_arguments();
    else if (strcmp(argv[2], "print") == 0)
        print();
    else
        receive();
    plclink_close(plc);
    return 0;
}
