/* Writes from a buffer that another thread keeps changing, as a careless runtime does with its process image.
 *
 * Usage: racing_buffer NAME. Which value is stored is chance, but it must then stay. */
#include <pthread.h>

#include "host.h"

enum { WORDS = 32, ROUNDS = 200000 };

static uint16_t image[WORDS];

static void *change(void *unused)
{
    for (;;)
        ((volatile uint16_t *)image)[5]++;
    return unused;
}

int main(int argc, char **argv)
{
    plclink_t *link;
    pthread_t thread;
    CHECK(argc == 2 && plclink_attach(argv[1], &link) == PLCLINK_OK);
    CHECK(pthread_create(&thread, NULL, change, NULL) == 0);
    for (int round = 0; round < ROUNDS; round++) {
        uint16_t stored, later;
        CHECK(plclink_write_words(link, PLCLINK_AREA_R, 1000, image, WORDS) == PLCLINK_OK);
        CHECK(plclink_read_words(link, PLCLINK_AREA_R, 1005, &stored, 1) == PLCLINK_OK);
        CHECK(plclink_write_words(link, PLCLINK_AREA_R, 0, &stored, 1) == PLCLINK_OK);
        CHECK(plclink_read_words(link, PLCLINK_AREA_R, 1005, &later, 1) == PLCLINK_OK && later == stored);
    }
    return 0;
}
