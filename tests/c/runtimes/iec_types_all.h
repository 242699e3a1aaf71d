/* Stands in for matiec's header of this name. */
#pragma once
#include <stdint.h>

typedef uint8_t BOOL;
typedef uint16_t UINT;
typedef uint32_t UDINT;
