/* OpenPLC's image, which v3 and v4 lay out alike: for each kind of variable, a table of pointers. */
#ifndef PLCLINK_OPENPLC_H
#define PLCLINK_OPENPLC_H

#include "plclink_adapter.h"

/* One of %I, %Q and %M. */
typedef struct {
    uint8_t *(*bits)[8];
    uint16_t **words;
    uint32_t **dwords;
} openplc_tables_t;

static struct {
    openplc_tables_t input, output, memory;
    uint32_t size;
} openplc_image;

static void *openplc_locate(map_location_t at)
{
    const openplc_tables_t *tables = at.image == 'I'   ? &openplc_image.input
                                     : at.image == 'Q' ? &openplc_image.output
                                                       : &openplc_image.memory;
    if (at.width == 'X')
        return tables->bits[at.index / 8][at.index % 8];
    return at.width == 'W' ? (void *)tables->words[at.index] : (void *)tables->dwords[at.index];
}

static const char *openplc_objection(const map_line_t *line)
{
    bool is_bit = line->first.width == 'X';
    if (is_bit && line->first.image == 'M' && !openplc_image.memory.bits)
        return "this OpenPLC has no %MX; use %IX or %QX";
    if (line->first.index + line->count > openplc_image.size * (is_bit ? 8 : 1))
        return "the variables go past the end of OpenPLC's image; start lower, or map fewer";
    return NULL;
}

#endif
