/* Modems that take packets on their port: KISS, and an XBee in API mode 1. It does no I/O. */
#ifndef PACKETS_H
#define PACKETS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KISS_PACKET_BYTES 254U
#define XBEE_PACKET_BYTES 240U
#define XBEE_ADDRESS_BYTES 8U
#define ENCODED_BYTES (2 * KISS_PACKET_BYTES + 3) /* room for any one packet */

typedef struct {
    const uint8_t *data;
    size_t size;
    const uint8_t *source; /* an XBee's address, or NULL */
} packet_t;

/* All zeros is a good start. */
typedef struct {
    uint8_t held[4096];
    size_t size;
    size_t used; /* by the packet that was last given */
    bool escaped;
    bool spoilt;
} decoder_t;

/* Each takes one byte, and is true if there is a packet, which lasts until the next call. */
bool kiss_decode(decoder_t *decoder, uint8_t byte, packet_t *packet);
bool xbee_decode(decoder_t *decoder, uint8_t byte, packet_t *packet);

/* Each returns the size of what it put in `out`. */
size_t kiss_encode(const uint8_t *data, size_t size, uint8_t out[ENCODED_BYTES]);
size_t xbee_encode(const uint8_t *data, size_t size, const uint8_t *address, uint8_t out[ENCODED_BYTES]);

#endif
