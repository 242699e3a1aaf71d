/* Usage: caller NAME. Runs a station with no port, and reads a register back through a second handle. */

#include <plclink.h>
#include <stdio.h>

int main(int count, char **arguments) {
    char file[128];
    plclink_t *owner, *guest;
    uint16_t written = 0x1234, read = 0;
    if (count != 2) return 2;
    snprintf(file, sizeof file, "name = \"%s\"", arguments[1]);
    if (plclink_start_from_text(file, &owner) || plclink_attach(arguments[1], &guest) ||
        plclink_write_words(owner, PLCLINK_AREA_R, 100, &written, 1) ||
        plclink_read_words(guest, PLCLINK_AREA_R, 100, &read, 1)) {
        fprintf(stderr, "%s\n", plclink_last_error());
        return 1;
    }
    printf("plclink %s: %d\n", plclink_version(), read);
    plclink_close(guest);
    plclink_close(owner);
    snprintf(file, sizeof file, "/dev/shm/plclink.%s", arguments[1]);
    return remove(file);
}
