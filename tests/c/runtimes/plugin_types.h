/* Stands in for OpenPLC v4's header of this name: January 2026's layout, or with LATER_LAYOUT the later one. */
#pragma once
#include <pthread.h>
#include <stdint.h>

typedef void (*plain_call_t)(void);
typedef void (*log_call_t)(const char *format, ...);

typedef struct {
    uint8_t *(*bool_input)[8], *(*bool_output)[8];
    uint8_t **byte_input, **byte_output;
    uint16_t **int_input, **int_output;
    uint32_t **dint_input, **dint_output;
    uint64_t **lint_input, **lint_output;
    uint16_t **int_memory;
    uint32_t **dint_memory;
    uint64_t **lint_memory;
    uint8_t *(*bool_memory)[8];
#ifdef LATER_LAYOUT
    void (*image_lock)(void), (*image_unlock)(void);
    plain_call_t debugger[6];
#else
    int (*mutex_take)(pthread_mutex_t *), (*mutex_give)(pthread_mutex_t *);
    pthread_mutex_t *buffer_mutex;
#endif
    char plugin_specific_config_file_path[256];
    int buffer_size, bits_per_buffer;
    log_call_t log_info, log_debug, log_warn, log_error;
    plain_call_t journal[5];
} plugin_runtime_args_t;
