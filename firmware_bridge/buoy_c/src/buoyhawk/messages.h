/* The buoy's messages, each in its shortest form. */
#ifndef BUOYHAWK_MESSAGES_H
#define BUOYHAWK_MESSAGES_H

#include "frame.h"
#include "inbox.h"
#include "outbox.h"

#define BH_FRAME_BYTES 512U /* the longest frame of file bytes, zeros included */
#define BH_MAX_GONE 16U     /* in one Report */
#define BH_FIX_LIFE_MS 600000UL

/* What the buoy says of itself. */
typedef struct {
    int32_t lat_e7;
    int32_t lon_e7;
    uint32_t fix_age_ms;
    uint16_t battery_mv;
    uint8_t session[BH_NONCE_BYTES];
    bh_wide_t counter;
    bh_wide_t session_bytes; /* before this turn */
} bh_status_t;

/* What it says of a turn. */
typedef struct {
    uint32_t sent_bytes;
    uint32_t sent_frames;
    uint16_t busy_ms;
    uint8_t gone_count;
    bh_receipt_t receipt;
    uint32_t gone[BH_MAX_GONE];
} bh_turn_report_t;

/* Each that follows leaves out more, for a budget with no room. */
typedef enum { BH_IN_FULL, BH_NO_POSITION, BH_NO_LIMITS } bh_brevity_t;

void bh_write_challenge(bh_writer_t *writer, const bh_status_t *status, const bh_outbox_t *outbox,
                        bh_brevity_t brevity);

void bh_write_report(bh_writer_t *writer, const bh_status_t *status, const bh_outbox_t *outbox,
                     const bh_turn_report_t *turn, bh_brevity_t brevity);

void bh_write_echo(bh_writer_t *writer, const bh_status_t *status);

void bh_write_offer(bh_writer_t *writer, uint32_t handle, const bh_record_t *record);

/* A Piece or a Slice. Returns the place for `size` bytes of data, or NULL if they do not fit. */
uint8_t *bh_write_data(bh_frame_t *frame, const bh_want_t *want, uint16_t packed_bytes, size_t size);

#endif
