/* A serial port, raw, at any speed. */
#ifndef SERIAL_H
#define SERIAL_H

#include <stdbool.h>
#include <stdint.h>

/* Returns a descriptor that does not block, or -1 with the reason in `*problem`. */
int serial_open(const char *path, uint32_t baud, bool flow_control, const char **problem);

/* What the kernel has not yet handed to the device, where it can tell. */
int serial_queued_bytes(int port);

void serial_discard_queued(int port);

void serial_set_dtr(int port, bool asserted);

#endif
