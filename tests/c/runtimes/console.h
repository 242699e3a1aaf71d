/* What the stand-in runtimes share: a PLC program, and a console that takes "open", "scan" and "close"
 * and answers each with a line. The map's path is in PLCLINK_MAP. */
#pragma once
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "iec_types_all.h"

#define __LOCATED_VAR(type, name, ...) extern type *name;
#include "LOCATED_VARIABLES.h"
#undef __LOCATED_VAR

static int host_open(void);
static void host_scan(void);
static void host_close(void);

static void run_program(void)
{
    *__QW0 = *__IW0 + 1;
    *__QW2 = *__IW2 + 1;
    *__QD1 = *__ID0 + 1;
    *__MW1 = *__MW0 + 1;
    *__QX0_7 = *__IX0_7;
    *__QX1_1 = !*__IX1_0;
}

static __thread int is_scanning;

#ifdef __cplusplus
extern "C" void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t);
#define NO_THROW noexcept
#else
void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t);
#define NO_THROW
#endif

void *malloc(size_t size) NO_THROW
{
    if (is_scanning)
        abort();
    return __libc_malloc(size);
}

void *calloc(size_t count, size_t size) NO_THROW
{
    if (is_scanning)
        abort();
    return __libc_calloc(count, size);
}

static int run_console(void)
{
    char command[16];
    setvbuf(stdout, NULL, _IOLBF, 0);
    while (scanf("%15s", command) == 1) {
        if (strcmp(command, "open") == 0) {
            printf("opened %d\n", host_open());
        } else if (strcmp(command, "scan") == 0) {
            is_scanning = 1;
            host_scan();
            is_scanning = 0;
            printf("in %u %u, fresh %u, stale %u, running %u\n", *__IW0, *__IW2, *__IX2_0, *__IX2_1, *__IX2_2);
        } else {
            host_close();
            printf("closed\n");
        }
    }
    return 0;
}
