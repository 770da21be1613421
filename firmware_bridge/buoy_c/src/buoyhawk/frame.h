/* Packets to and from the stream: header, tag, checksum and byte stuffing (COBS). */
#ifndef BUOYHAWK_FRAME_H
#define BUOYHAWK_FRAME_H

#include "msgpack.h"

#define BH_NONCE_BYTES 8U

#define BH_POLL_BYTES 344U /* the longest frame that is read, zeros included */

typedef enum { BH_POLL, BH_CHALLENGE, BH_LISTING, BH_PIECE, BH_REPORT, BH_SLICE, BH_KNOCK, BH_ECHO } bh_kind_t;

/* What the frames of one turn have in common. */
typedef struct {
    const uint8_t *key; /* or NULL */
    uint16_t buoy_id;
    uint16_t turn;
    uint8_t nonce[BH_NONCE_BYTES];
} bh_address_t;

/* Finds the aircraft's frames in a stream. All zeros is a good start. */
typedef struct {
    size_t stuffed_bytes; /* so far; it stops rising once the frame is too long */
    size_t size;          /* of what is kept in `packet`: of a buoy's frame, only the first byte */
    uint8_t code;         /* of the present COBS block */
    uint8_t left;         /* bytes of that block */
    uint8_t packet[BH_POLL_BYTES];
} bh_deframer_t;

/* A Poll or a Knock. It points into the deframer, and lasts until that is given another byte. */
typedef struct {
    bh_kind_t kind;
    uint16_t buoy_id;
    uint16_t turn;
    bh_reader_t message; /* has failed if the frame was too long to check */
    const uint8_t *packet;
} bh_call_t;

/* True if `byte` ends a call. */
bool bh_deframe(bh_deframer_t *deframer, uint8_t byte, bh_call_t *call);

/* Whether it was made with this key, or both ends have none. */
bool bh_call_is_authentic(const bh_call_t *call, const uint8_t *key);

/* A frame that is made in place: begin it, write its message, and end it. */
typedef struct {
    bh_writer_t message;
    const bh_address_t *address;
    uint8_t *start;
    bh_kind_t kind;
} bh_frame_t;

/* What a frame adds to its message. Above 257 bytes in all, stuffing may add one more in every 254. */
size_t bh_frame_overhead(const bh_address_t *address, bh_kind_t kind);

/* The longest message that surely makes a frame of at most `frame_bytes`. */
size_t bh_frame_message_room(const bh_address_t *address, bh_kind_t kind, size_t frame_bytes);

void bh_frame_begin(bh_frame_t *frame, const bh_address_t *address, bh_kind_t kind, uint8_t *start, size_t room);

/* Returns the frame's size, or 0 if the message did not fit. */
size_t bh_frame_end(const bh_frame_t *frame);

#endif
