#include "frame.h"

#include <string.h>

#include "blake2b.h"
#include "bytes.h"
#include "crc32.h"

#define VERSION 0x10U
#define KEYED 0x08U
#define HEADER_BYTES 5U
#define SLICE_HEADER_BYTES 2U
#define CRC_BYTES 4U
#define DELIMITING_BYTES 3U /* a zero at each end, and the least that stuffing adds */
#define FULL_BLOCK 0xFFU    /* the code of 254 bytes that no zero follows */

static bool is_call(uint8_t first_byte) {
    const uint8_t unkeyed = first_byte & (uint8_t)~KEYED;
    return unkeyed == (VERSION | BH_POLL) || unkeyed == (VERSION | BH_KNOCK);
}

static void keep(bh_deframer_t *deframer, uint8_t byte) {
    if (deframer->size < sizeof deframer->packet && (!deframer->size || is_call(deframer->packet[0]))) {
        deframer->packet[deframer->size++] = byte;
    }
}

static bool open_packet(const bh_deframer_t *deframer, bh_call_t *call) {
    const uint8_t *packet = deframer->packet;
    const size_t size = deframer->size;
    const size_t trailer_bytes = CRC_BYTES + (packet[0] & KEYED ? BH_TAG_BYTES : 0);
    if (deframer->left || size < HEADER_BYTES + trailer_bytes) {
        return false;
    }
    call->kind = (bh_kind_t)(packet[0] & 7);
    call->buoy_id = bh_get_le16(packet + 1);
    call->turn = bh_get_le16(packet + 3);
    call->packet = packet;
    call->message.at = packet + HEADER_BYTES;
    call->message.end = packet + size - trailer_bytes;
    call->message.failed = deframer->stuffed_bytes + 2 > BH_POLL_BYTES;
    return call->message.failed || bh_crc32(0, packet, size - CRC_BYTES) == bh_get_le32(packet + size - CRC_BYTES);
}

bool bh_deframe(bh_deframer_t *deframer, uint8_t byte, bh_call_t *call) {
    if (byte == 0) {
        const bool found = open_packet(deframer, call);
        memset(deframer, 0, offsetof(bh_deframer_t, packet));
        return found;
    }
    if (deframer->left) {
        deframer->left--;
        keep(deframer, byte);
    } else {
        if (deframer->stuffed_bytes && deframer->code != FULL_BLOCK) {
            keep(deframer, 0);
        }
        deframer->code = byte;
        deframer->left = (uint8_t)(byte - 1);
    }
    deframer->stuffed_bytes += deframer->stuffed_bytes < BH_POLL_BYTES;
    return false;
}

bool bh_call_is_authentic(const bh_call_t *call, const uint8_t *key) {
    const bool keyed = call->packet[0] & KEYED;
    uint8_t tag[BH_TAG_BYTES];
    uint8_t difference = 0;
    if (!key || !keyed) {
        return !key && !keyed;
    }
    bh_blake2b_tag(key, NULL, call->packet, (size_t)(call->message.end - call->packet), tag);
    for (size_t i = 0; i < sizeof tag; i++) { /* it takes the same time wherever they differ */
        difference |= (uint8_t)(tag[i] ^ call->message.end[i]);
    }
    return !difference;
}

static size_t header_bytes(bh_kind_t kind) { return kind == BH_SLICE ? SLICE_HEADER_BYTES : HEADER_BYTES; }

size_t bh_frame_overhead(const bh_address_t *address, bh_kind_t kind) {
    return DELIMITING_BYTES + header_bytes(kind) + (address->key && kind != BH_SLICE ? BH_TAG_BYTES : 0) + CRC_BYTES;
}

static size_t extra_stuffing(size_t frame_bytes) { return frame_bytes > 4 ? (frame_bytes - 4) / 254 : 0; }

size_t bh_frame_message_room(const bh_address_t *address, bh_kind_t kind, size_t frame_bytes) {
    const size_t added = bh_frame_overhead(address, kind) + extra_stuffing(frame_bytes);
    return frame_bytes > added ? frame_bytes - added : 0;
}

/* The packet is written far enough in that stuffing, which moves it to the front, never overtakes it. */
void bh_frame_begin(bh_frame_t *frame, const bh_address_t *address, bh_kind_t kind, uint8_t *start, size_t room) {
    frame->address = address;
    frame->kind = kind;
    frame->start = start;
    frame->message.room = bh_frame_message_room(address, kind, room);
    frame->message.data = frame->message.room ? start + 2 + extra_stuffing(room) + header_bytes(kind) : NULL;
    frame->message.size = 0;
}

static size_t stuff(uint8_t *frame, const uint8_t *packet, size_t size) {
    uint8_t *code = frame + 1;
    uint8_t *out = code + 1;
    frame[0] = 0;
    for (size_t i = 0; i < size; i++) {
        const uint8_t byte = packet[i];
        if (byte) {
            *out++ = byte;
        }
        if (!byte || (out - code == FULL_BLOCK && i + 1 < size)) {
            *code = (uint8_t)(out - code);
            code = out++;
        }
    }
    *code = (uint8_t)(out - code);
    *out++ = 0;
    return (size_t)(out - frame);
}

size_t bh_frame_end(const bh_frame_t *frame) {
    const bh_address_t *address = frame->address;
    if (!frame->message.data || frame->message.size > frame->message.room) {
        return 0;
    }
    uint8_t *packet = frame->message.data - header_bytes(frame->kind);
    size_t size = header_bytes(frame->kind) + frame->message.size;
    uint8_t tag[BH_TAG_BYTES];
    packet[0] = (uint8_t)(VERSION | (address->key ? KEYED : 0) | frame->kind);
    if (frame->kind == BH_SLICE) {
        packet[1] = (uint8_t)address->turn;
    } else {
        bh_put_le16(packet + 1, address->buoy_id);
        bh_put_le16(packet + 3, address->turn);
    }
    if (address->key) {
        bh_blake2b_tag(address->key, address->nonce, packet, size, tag);
    }
    if (address->key && frame->kind == BH_SLICE) {
        memcpy(packet + size, tag, CRC_BYTES);
    } else if (frame->kind == BH_SLICE) {
        bh_put_le32(packet + size, bh_crc32(bh_crc32(0, address->nonce, BH_NONCE_BYTES), packet, size));
    } else {
        if (address->key) {
            memcpy(packet + size, tag, sizeof tag);
            size += sizeof tag;
        }
        bh_put_le32(packet + size, bh_crc32(0, packet, size));
    }
    return stuff(frame->start, packet, size + CRC_BYTES);
}
