#include "serial.h"

#include <asm/termbits.h> /* the C library's own interface takes only the usual speeds */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <unistd.h>

static const char *configure(int port, uint32_t baud, bool flow_control) {
    struct termios2 settings;
    if (ioctl(port, TCGETS2, &settings)) {
        return "it is not a serial port";
    }
    if (flock(port, LOCK_EX | LOCK_NB)) {
        return "another program is using it";
    }
    settings.c_iflag = 0;
    settings.c_oflag = 0;
    settings.c_lflag = 0;
    settings.c_cflag = CS8 | CREAD | CLOCAL | BOTHER | (flow_control ? CRTSCTS : 0);
    settings.c_ispeed = baud;
    settings.c_ospeed = baud;
    settings.c_cc[VMIN] = 1;
    settings.c_cc[VTIME] = 0;
    return ioctl(port, TCSETS2, &settings) ? "it cannot be set to that speed" : NULL;
}

int serial_open(const char *path, uint32_t baud, bool flow_control, const char **problem) {
    const int port = open(path, O_RDWR | O_NOCTTY | O_NONBLOCK);
    *problem = port < 0 ? strerror(errno) : configure(port, baud, flow_control);
    if (*problem && port >= 0) {
        close(port);
    }
    return *problem ? -1 : port;
}

int serial_queued_bytes(int port) {
    int bytes = 0;
    return ioctl(port, TIOCOUTQ, &bytes) ? 0 : bytes;
}

void serial_discard_queued(int port) { (void)ioctl(port, TCFLSH, TCOFLUSH); }

void serial_set_dtr(int port, bool asserted) {
    const int wire = TIOCM_DTR;
    (void)ioctl(port, asserted ? TIOCMBIS : TIOCMBIC, &wire); /* not every port has it */
}
