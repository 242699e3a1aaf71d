/* Stands in for OpenPLC v3's header of this name. */
#pragma once
#include <pthread.h>
#include <stdint.h>

#define BUFFER_SIZE 1024

extern uint8_t *bool_input[BUFFER_SIZE][8], *bool_output[BUFFER_SIZE][8];
extern uint16_t *int_input[BUFFER_SIZE], *int_output[BUFFER_SIZE], *int_memory[BUFFER_SIZE];
extern uint32_t *dint_input[BUFFER_SIZE], *dint_output[BUFFER_SIZE], *dint_memory[BUFFER_SIZE];
extern pthread_mutex_t bufferLock;

void initializeHardware(), finalizeHardware(), updateBuffersIn(), updateBuffersOut();
extern "C" void openplc_log(char *line);
