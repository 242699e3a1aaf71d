/* Loads the plugin that its argument names, and calls it in the order that OpenPLC v4 does. */
#include <dlfcn.h>
#include <stdarg.h>

#include "openplc_image.h"
#include "plugin_types.h"

#define PLUGIN(type, name) (__extension__(type) dlsym(plugin, name))

static const char *plugin_path;
static void *plugin;
static plain_call_t cycle_start, cycle_end;

static void log_line(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
}

#ifdef LATER_LAYOUT
/* A plugin that does not take the lock finds no variables. */
static int is_locked;

static void lock(void)
{
    show_variables(is_locked = 1);
}

static void unlock(void)
{
    show_variables(is_locked = 0);
}
#else
static int refuse_lock(pthread_mutex_t *mutex)
{
    (void)mutex;
    abort();
}
#endif

static int host_open(void)
{
    static uint8_t *bool_memory[1024][8];
    static plugin_runtime_args_t arguments;
    arguments = (plugin_runtime_args_t){
        .bool_input = bool_input, .bool_output = bool_output, .bool_memory = bool_memory,
        .int_input = int_input, .int_output = int_output, .int_memory = int_memory,
        .dint_input = dint_input, .dint_output = dint_output, .dint_memory = dint_memory,
        .log_info = log_line, .log_warn = log_line, .log_error = log_line,
        .buffer_size = 1024, .bits_per_buffer = 8,
#ifdef LATER_LAYOUT
        .image_lock = lock, .image_unlock = unlock,
#else
        .mutex_take = refuse_lock, .mutex_give = refuse_lock,
#endif
    };
    /* Only the arguments may tell the plugin where the map is. */
    static char map_path[256];
    if (!*map_path)
        snprintf(map_path, sizeof map_path, "%s", getenv("PLCLINK_MAP"));
    unsetenv("PLCLINK_MAP");
    strcpy(arguments.plugin_specific_config_file_path, map_path);

    if (!plugin)
        plugin = dlopen(plugin_path, RTLD_LOCAL | RTLD_NOW);
    assert(plugin);
    cycle_start = PLUGIN(plain_call_t, "cycle_start");
    cycle_end = PLUGIN(plain_call_t, "cycle_end");
    show_variables(0);
    assert(PLUGIN(int (*)(void *), "init")(&arguments) == 0);
    memset(&arguments, 0xFF, sizeof arguments);
    return PLUGIN(int (*)(void), "start_loop")();
}

static void host_scan(void)
{
#ifndef LATER_LAYOUT
    show_variables(1);
#endif
    cycle_start();
    run_program();
    cycle_end();
#ifdef LATER_LAYOUT
    assert(!is_locked);
#endif
}

static void host_close(void)
{
    if (!plugin)
        return;
    PLUGIN(plain_call_t, "stop_loop")();
    /* At shutdown the runtime stops its plugins before its scan. */
    host_scan();
    PLUGIN(plain_call_t, "cleanup")();
    dlclose(plugin);
    plugin = NULL;
}

int main(int argc, char **argv)
{
    assert(argc == 2);
    plugin_path = argv[1];
    return run_console();
}
