/* Calls a hardware layer in the order that OpenPLC v3 does. */
#include "ladder.h"
#include "openplc_image.h"

pthread_mutex_t bufferLock = PTHREAD_MUTEX_INITIALIZER;

void openplc_log(char *line)
{
    fputs(line, stderr);
}

static int host_open()
{
    show_variables(1);
    initializeHardware();
    updateBuffersIn();
    updateBuffersOut();
    return 0;
}

static void host_scan()
{
    updateBuffersIn();
    assert(pthread_mutex_trylock(&bufferLock) == 0);
    run_program();
    pthread_mutex_unlock(&bufferLock);
    updateBuffersOut();
}

static void host_close()
{
    finalizeHardware();
}

int main()
{
    return run_console();
}
