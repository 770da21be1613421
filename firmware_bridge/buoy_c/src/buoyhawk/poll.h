/* The aircraft's messages, read and held to their bounds. Lists and bytes stay in the frame that brought them. */
#ifndef BUOYHAWK_POLL_H
#define BUOYHAWK_POLL_H

#include "msgpack.h"

#define BH_COUNT_BITS 62U
#define BH_SIZE_BITS 36U
#define BH_MAX_PIECE_BYTES 16384U

/* A list that has been checked, so that reading it cannot fail. */
typedef struct {
    bh_reader_t reader;
    uint8_t count;
} bh_list_t;

typedef struct {
    uint32_t handle;
    uint32_t offset;
    uint32_t end;
} bh_want_t;

/* What the answer may and should hold. */
typedef struct {
    uint32_t budget_bytes;
    uint32_t bytes_per_s;
    uint32_t lead_bytes;
    uint32_t list_from;
    uint16_t list_count;
    uint16_t window_ms;
    uint16_t piece_bytes;
    uint16_t packet_bytes;
    uint8_t frame_packets;
    bool slices;
    bh_list_t wants;
    bh_list_t packed_wants;
} bh_grant_t;

typedef struct {
    const uint8_t *id; /* NULL if the poll has no parcel */
    const uint8_t *data;
    const uint8_t *name; /* NULL in all but the last part */
    size_t size;
    size_t name_bytes;
    uint32_t offset;
    uint32_t crc;
} bh_parcel_t;

typedef struct {
    const uint8_t *nonce;
    const uint8_t *session; /* NULL unless it has 8 bytes */
    bh_list_t stored;
    bh_list_t mismatched;
    bool has_visit;
    uint16_t visit_for_s;
    uint32_t visit_in_s;
    bh_wide_t counter;
    bh_grant_t grant;
    bh_parcel_t parcel;
} bh_poll_t;

bool bh_poll_read(bh_reader_t *reader, bh_poll_t *poll);

/* Returns its nonce, or NULL if it is not sound. */
const uint8_t *bh_knock_read(bh_reader_t *reader, uint16_t *spread_ms);

/* Each takes the first entry off a list that is not empty. Numbers above 32 bits become UINT32_MAX. */
uint32_t bh_next_handle(bh_list_t *list);
void bh_next_want(bh_list_t *list, bh_want_t *want);

#endif
