/* An image like OpenPLC's: a pointer for each variable of the program, and NULL for the rest. */
#pragma once
#include "console.h"

uint8_t *bool_input[1024][8], *bool_output[1024][8];
uint16_t *int_input[1024], *int_output[1024], *int_memory[1024];
uint32_t *dint_input[1024], *dint_output[1024], *dint_memory[1024];

#define __LOCATED_VAR(type, name, ...)                                                                       \
    static type storage##name;                                                                               \
    type *name = &storage##name;
#include "LOCATED_VARIABLES.h"
#undef __LOCATED_VAR

#define SLOT_IX(byte, bit) bool_input[byte][bit]
#define SLOT_QX(byte, bit) bool_output[byte][bit]
#define SLOT_IW(index) int_input[index]
#define SLOT_QW(index) int_output[index]
#define SLOT_MW(index) int_memory[index]
#define SLOT_ID(index) dint_input[index]
#define SLOT_QD(index) dint_output[index]

static void show_variables(int are_shown)
{
#define __LOCATED_VAR(type, name, image, width, ...) SLOT_##image##width(__VA_ARGS__) = are_shown ? name : NULL;
#include "LOCATED_VARIABLES.h"
#undef __LOCATED_VAR
}
