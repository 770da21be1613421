#include "packets.h"

#include <string.h>

enum { KISS_END = 0xC0, KISS_ESCAPE = 0xDB, KISS_ESCAPED_END = 0xDC, KISS_ESCAPED_ESCAPE = 0xDD, KISS_DATA = 0 };
enum { XBEE_START = 0x7E, XBEE_TRANSMIT = 0x10, XBEE_RECEIVED = 0x90, XBEE_NO_MESH = 0x40 };

#define KISS_SHORTEST_BYTES 15U /* an AX.25 modem drops what is shorter than its header */
#define XBEE_FRAMING_BYTES 4U   /* the start, two of length, and the checksum */
#define XBEE_RECEIVED_HEAD_BYTES 15U
#define XBEE_LONGEST_BYTES 512U

bool kiss_decode(decoder_t *decoder, uint8_t byte, packet_t *packet) {
    if (byte == KISS_END) {
        const bool sound = decoder->size && decoder->held[0] == KISS_DATA && !decoder->spoilt && !decoder->escaped;
        *packet = (packet_t){decoder->held + 1, sound ? decoder->size - 1 : 0, NULL};
        decoder->size = 0;
        decoder->spoilt = false;
        decoder->escaped = false;
        return sound;
    }
    if (decoder->escaped) {
        decoder->spoilt |= byte != KISS_ESCAPED_END && byte != KISS_ESCAPED_ESCAPE;
        decoder->escaped = false;
        byte = byte == KISS_ESCAPED_END ? KISS_END : KISS_ESCAPE;
    } else if (byte == KISS_ESCAPE) {
        decoder->escaped = true;
        return false;
    }
    decoder->spoilt |= decoder->size == sizeof decoder->held;
    if (!decoder->spoilt) {
        decoder->held[decoder->size++] = byte;
    }
    return false;
}

/* A short packet can only be the end of a frame, where zeros mean nothing. */
size_t kiss_encode(const uint8_t *data, size_t size, uint8_t out[ENCODED_BYTES]) {
    size_t length = 0;
    out[length++] = KISS_END;
    out[length++] = KISS_DATA;
    for (size_t i = 0; i < size || i < KISS_SHORTEST_BYTES; i++) {
        uint8_t byte = i < size ? data[i] : 0;
        if (byte == KISS_END || byte == KISS_ESCAPE) {
            out[length++] = KISS_ESCAPE;
            byte = byte == KISS_END ? KISS_ESCAPED_END : KISS_ESCAPED_ESCAPE;
        }
        out[length++] = byte;
    }
    out[length++] = KISS_END;
    return length;
}

static uint8_t xbee_checksum(const uint8_t *frame, size_t size) {
    uint8_t sum = 0;
    for (size_t i = 3; i < size - 1; i++) {
        sum = (uint8_t)(sum + frame[i]);
    }
    return (uint8_t)~sum;
}

static void drop(decoder_t *decoder, size_t size) {
    decoder->size -= size;
    memmove(decoder->held, decoder->held + size, decoder->size);
}

/* The start byte may also be data, so a false start costs only that byte. */
bool xbee_decode(decoder_t *decoder, uint8_t byte, packet_t *packet) {
    const uint8_t *held = decoder->held;
    drop(decoder, decoder->used);
    decoder->used = 0;
    decoder->held[decoder->size++] = byte;
    for (; decoder->size >= XBEE_FRAMING_BYTES; drop(decoder, 1)) {
        const size_t size = ((size_t)held[1] << 8 | held[2]) + XBEE_FRAMING_BYTES;
        if (held[0] != XBEE_START || held[3] != XBEE_RECEIVED || size <= XBEE_RECEIVED_HEAD_BYTES ||
            size > XBEE_LONGEST_BYTES) {
            continue;
        }
        if (decoder->size < size) {
            return false;
        }
        if (xbee_checksum(held, size) == held[size - 1]) {
            *packet = (packet_t){held + XBEE_RECEIVED_HEAD_BYTES, size - XBEE_RECEIVED_HEAD_BYTES - 1, held + 4};
            decoder->used = size;
            return true;
        }
    }
    return false;
}

size_t xbee_encode(const uint8_t *data, size_t size, const uint8_t *address, uint8_t out[ENCODED_BYTES]) {
    /* Frame id 0 asks for no status: the protocol has its own acknowledgements. 0xFFFE is no short address. */
    const uint8_t head[] = {XBEE_START, 0, 0, XBEE_TRANSMIT, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xFF, 0xFE, 0, XBEE_NO_MESH};
    const size_t length = sizeof head + size + 1;
    memcpy(out, head, sizeof head);
    out[1] = (uint8_t)((length - XBEE_FRAMING_BYTES) >> 8);
    out[2] = (uint8_t)(length - XBEE_FRAMING_BYTES);
    memcpy(out + 5, address, XBEE_ADDRESS_BYTES);
    memcpy(out + sizeof head, data, size);
    out[length - 1] = xbee_checksum(out, length);
    return length;
}
