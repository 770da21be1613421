#include "poll.h"

#include <string.h>

#include "bytes.h"
#include "frame.h"

#define MAX_LIST 64U
#define MAX_WINDOW_MS 30000U
#define MAX_BUDGET_BYTES 0x1000000UL
#define MAX_PACKET_BYTES 2048U
#define MAX_VISIT_IN_S (90 * 86400UL)
#define MAX_VISIT_FOR_S (4 * 3600U)

/* A poll's elements, in order. */
enum {
    NONCE,
    SESSION,
    COUNTER,
    WINDOW_MS,
    BUDGET_BYTES,
    BYTES_PER_S,
    PIECE_BYTES,
    LIST_FROM,
    LIST_COUNT,
    STORED,
    MISMATCHED,
    WANTS,
    PACKET_BYTES,
    FRAME_PACKETS,
    LEAD_BYTES,
    SLICES,
    PACKED_WANTS,
    VISIT,
    PARCEL
};

static uint16_t read_short(bh_reader_t *reader, uint16_t most) { return (uint16_t)bh_read_uint(reader, most); }

static const uint8_t *read_nonce(bh_reader_t *reader) {
    size_t size = 0;
    const uint8_t *nonce = bh_read_bin(reader, &size);
    bh_require(reader, size == BH_NONCE_BYTES);
    return nonce;
}

/* Passes over the elements of a later release. */
static void read_rest(bh_reader_t *reader, size_t count, size_t known) {
    bh_read_past(reader, count > known ? count - known : 0);
}

uint32_t bh_next_handle(bh_list_t *list) {
    list->count--;
    return bh_read_clipped(&list->reader, BH_COUNT_BITS);
}

void bh_next_want(bh_list_t *list, bh_want_t *want) {
    bh_read_array(&list->reader, 3, 3);
    want->handle = bh_next_handle(list);
    want->offset = bh_read_clipped(&list->reader, BH_SIZE_BITS);
    want->end = bh_plus(want->offset, bh_read_clipped(&list->reader, BH_SIZE_BITS));
}

static void read_list(bh_reader_t *reader, bh_list_t *list, bool of_wants) {
    list->count = (uint8_t)bh_read_array(reader, 0, MAX_LIST);
    list->reader = *reader;
    bh_list_t rest = *list;
    while (rest.count) {
        bh_want_t want;
        if (of_wants) {
            bh_next_want(&rest, &want);
        } else {
            bh_next_handle(&rest);
        }
    }
    *reader = rest.reader;
    list->reader.end = reader->at;
}

static void read_visit(bh_reader_t *reader, bh_poll_t *poll) {
    poll->has_visit = !bh_read_nil(reader);
    if (poll->has_visit) {
        const size_t count = bh_read_array(reader, 2, SIZE_MAX);
        poll->visit_in_s = bh_read_uint(reader, MAX_VISIT_IN_S);
        poll->visit_for_s = read_short(reader, MAX_VISIT_FOR_S);
        read_rest(reader, count, 2);
    }
}

static void read_parcel(bh_reader_t *reader, bh_parcel_t *parcel) {
    if (bh_read_nil(reader)) {
        return;
    }
    const size_t count = bh_read_array(reader, 3, SIZE_MAX);
    parcel->id = read_nonce(reader);
    parcel->offset = bh_read_clipped(reader, BH_SIZE_BITS);
    parcel->data = bh_read_bin(reader, &parcel->size);
    if (count > 3 && !bh_read_nil(reader)) {
        parcel->name = bh_read_bin(reader, &parcel->name_bytes);
    }
    if (count > 4) {
        parcel->crc = bh_read_uint(reader, UINT32_MAX);
    }
    read_rest(reader, count, 5);
}

BH_NO_INLINE static void read_element(bh_reader_t *reader, size_t element, bh_poll_t *poll) {
    bh_grant_t *grant = &poll->grant;
    size_t size = 0;
    switch (element) {
    case NONCE: poll->nonce = read_nonce(reader); break;
    case SESSION:
        poll->session = bh_read_bin(reader, &size);
        bh_require(reader, size <= BH_NONCE_BYTES);
        poll->session = size == BH_NONCE_BYTES ? poll->session : NULL;
        break;
    case COUNTER: bh_read_wide(reader, BH_COUNT_BITS, &poll->counter); break;
    case WINDOW_MS: grant->window_ms = read_short(reader, MAX_WINDOW_MS); break;
    case BUDGET_BYTES: grant->budget_bytes = bh_read_uint(reader, MAX_BUDGET_BYTES); break;
    case BYTES_PER_S: grant->bytes_per_s = bh_read_clipped(reader, 32); break;
    case PIECE_BYTES: grant->piece_bytes = read_short(reader, BH_MAX_PIECE_BYTES); break;
    case LIST_FROM: grant->list_from = bh_read_clipped(reader, BH_COUNT_BITS); break;
    case LIST_COUNT: grant->list_count = read_short(reader, 1024); break;
    case STORED: read_list(reader, &poll->stored, false); break;
    case MISMATCHED: read_list(reader, &poll->mismatched, false); break;
    case WANTS: read_list(reader, &grant->wants, true); break;
    case PACKET_BYTES: grant->packet_bytes = read_short(reader, MAX_PACKET_BYTES); break;
    case FRAME_PACKETS: grant->frame_packets = (uint8_t)read_short(reader, MAX_LIST); break;
    case LEAD_BYTES: grant->lead_bytes = bh_read_uint(reader, MAX_BUDGET_BYTES); break;
    case SLICES: grant->slices = bh_read_bool(reader); break;
    case PACKED_WANTS: read_list(reader, &grant->packed_wants, true); break;
    case VISIT: read_visit(reader, poll); break;
    case PARCEL: read_parcel(reader, &poll->parcel); break;
    default: bh_read_past(reader, 1); break;
    }
}

static bool is_whole(const bh_reader_t *reader) { return !reader->failed && reader->at == reader->end; }

bool bh_poll_read(bh_reader_t *reader, bh_poll_t *poll) {
    const size_t count = bh_read_array(reader, BYTES_PER_S + 1, SIZE_MAX);
    memset(poll, 0, sizeof *poll);
    poll->grant.piece_bytes = 256;
    poll->grant.frame_packets = 1;
    for (size_t element = 0; element < count; element++) {
        read_element(reader, element, poll);
    }
    return is_whole(reader) && poll->grant.bytes_per_s && poll->grant.piece_bytes && poll->grant.frame_packets;
}

const uint8_t *bh_knock_read(bh_reader_t *reader, uint16_t *spread_ms) {
    const size_t count = bh_read_array(reader, 2, SIZE_MAX);
    const uint8_t *nonce = read_nonce(reader);
    *spread_ms = read_short(reader, MAX_WINDOW_MS);
    read_rest(reader, count, 2);
    return is_whole(reader) ? nonce : NULL;
}
