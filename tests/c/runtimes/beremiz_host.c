/* Calls the extension at location 0 in the order that Beremiz does. */
#include "console.h"

int __init_0(int argc, char **argv);
void __retrieve_0(void), __publish_0(void), __cleanup_0(void);

/* As if another extension supplied this variable. */
static UINT supplied_elsewhere;
UINT *__IW2 = &supplied_elsewhere;

static int host_open(void)
{
    return __init_0(0, NULL);
}

static void host_scan(void)
{
    __retrieve_0();
    run_program();
    __publish_0();
}

static void host_close(void)
{
    __cleanup_0();
}

int main(void)
{
    return run_console();
}
