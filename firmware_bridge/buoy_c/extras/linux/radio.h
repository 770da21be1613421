/* `--radio`: a serial port, kiss:PORT, xbee:PORT or udp://HOST:PORT. A port that fails is opened again. */
#ifndef RADIO_H
#define RADIO_H

#include <sys/socket.h>

#include "buoyhawk.h"
#include "packets.h"

typedef enum { RADIO_SERIAL, RADIO_KISS, RADIO_XBEE, RADIO_UDP } radio_kind_t;

typedef struct {
    struct sockaddr_storage bytes; /* or an XBee's eight */
    socklen_t size;
} address_t;

typedef struct {
    radio_kind_t kind;
    const char *device;
    uint32_t baud;
    bool flow_control;
    int descriptor; /* -1 while the radio is lost */
    bool awake;
    uint64_t moving_ms; /* when the kernel's queue was last short */
    address_t aircraft; /* from which the latest call came */
    decoder_t decoder;
} radio_t;

/* Refuses a radio that cannot be opened. */
void radio_open(radio_t *radio, const char *url, uint32_t baud, bool flow_control);

/* Waits up to `wait_ms` for bytes, and gives them to the agent if the radio is awake. Those that were already waiting
 * may have come at any time since `since_ms`, and a window runs from then. */
buoyhawk_heard_t radio_listen(radio_t *radio, buoyhawk_t *buoy, uint64_t since_ms, uint32_t wait_ms);

/* Whether so much is queued that the end of a turn could not hold it back. What is stuck there is discarded. */
bool radio_is_behind(radio_t *radio);

void radio_write(radio_t *radio, const uint8_t *data, size_t size);

/* DTR is asserted while the radio should listen. */
void radio_set_awake(radio_t *radio, bool awake);

#endif
