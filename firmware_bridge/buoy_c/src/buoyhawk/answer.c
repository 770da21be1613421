#include "answer.h"

#include <string.h>

#include "bytes.h"

/* Allowances that decide where frames are cut. They are the Python agent's, which the conformance vectors hold to. */
#define REPORT_BYTES 64U /* kept free at the end of every turn */
#define GONE_BYTES 9U
#define OFFER_BYTES 56U /* the most that an offer takes besides its name */
#define BASE_BYTES 56U
#define PIECE_HEAD_BYTES 22U
#define SLICE_OVERHEAD_BYTES 24U
#define SMALLEST_PIECE_BYTES 16U
#define LEAST_WRITE_BYTES                                                                                              \
    200U /* shorter writes would make short packets, and confirm too small a guess at their size */

#define MOST_OFFERS 15U     /* in one Listing, so that their count takes one byte */
#define PLENTY_BYTES 20000U /* more than any frame can be allowed */
#define ECHO_WINDOW_MS 1000U

/* a * b / c, or UINT32_MAX if that is about as much. Either b or c, times a, must fit in 32 bits. */
BH_NO_INLINE static uint32_t scale(uint16_t a, uint32_t b, uint32_t c) {
    return !c || b / c >= UINT32_MAX / (a + (uint32_t)1) ? UINT32_MAX : b / c * a + b % c * a / c;
}

BH_NO_INLINE static size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

static size_t free_bytes(const bh_answer_t *answer) { return sizeof answer->buffer - answer->unwritten; }

static uint8_t overhead_bytes(const bh_answer_t *answer) {
    return (uint8_t)(answer->grant.slices ? SLICE_OVERHEAD_BYTES
                                          : bh_frame_overhead(&answer->address, BH_PIECE) + PIECE_HEAD_BYTES);
}

static uint16_t busy_ms(const bh_answer_t *answer) {
    return answer->report.sent_frames ? (uint16_t)(answer->now_ms - answer->began_ms) : 0;
}

/* Until the window closes, at the pace at which the radio is taking bytes. The link may slow down while the last frame
 * is on the air, so a twentieth is spare. */
static uint32_t bytes_in_time(const bh_answer_t *answer) {
    const uint16_t left_ms = (uint16_t)(answer->grant.window_ms - answer->now_ms);
    const bool measured = answer->report.sent_bytes && !answer->grant.packet_bytes;
    return scale((uint16_t)(left_ms - left_ms / 20), measured ? answer->report.sent_bytes : answer->grant.bytes_per_s,
                 measured ? busy_ms(answer) : 1000);
}

/* What still fits before the report, or plenty. */
static size_t payload_room(const bh_answer_t *answer) {
    uint32_t room = bh_minus(bytes_in_time(answer), (uint32_t)answer->unwritten);
    bh_limit(&room, bh_min(answer->grant.budget_bytes - answer->report.sent_bytes, PLENTY_BYTES));
    size_t payload = (size_t)bh_minus(room, REPORT_BYTES + GONE_BYTES * answer->report.gone_count);
    payload -= (payload + 254) / 255; /* for stuffing */
    return (size_t)bh_minus((uint32_t)payload, overhead_bytes(answer));
}

static void count_bytes(bh_answer_t *answer, size_t size) {
    answer->unwritten += size;
    answer->report.sent_bytes += (uint32_t)size;
}

/* The size of the next frame, which is `unpaced_bytes` unless the turn is paced. Then it ends where a packet does, so
 * that a lost packet takes no neighbour with it. 0 if zeros were added to end a packet, or the buffer has no room. */
static size_t frame_room(bh_answer_t *answer, size_t unpaced_bytes) {
    const size_t packet_bytes = answer->grant.packet_bytes;
    size_t room = unpaced_bytes;
    if (packet_bytes) {
        const size_t least = overhead_bytes(answer);
        room = packet_bytes - (size_t)(answer->report.sent_bytes % packet_bytes);
        if (room < least && 4 * room < packet_bytes && payload_room(answer) > room) {
            memset(answer->buffer + answer->unwritten, 0, room);
            count_bytes(answer, room);
            return 0;
        }
        for (uint8_t packets = 1; room < BH_FRAME_BYTES && (packets < answer->grant.frame_packets || room < least);
             packets++) {
            room += packet_bytes;
        }
    }
    room = smaller(room, BH_FRAME_BYTES);
    answer->buffer_full = room > free_bytes(answer);
    return answer->buffer_full ? 0 : room;
}

static void begin_frame(bh_answer_t *answer, bh_frame_t *frame, bh_kind_t kind) {
    bh_frame_begin(frame, &answer->address, kind, answer->buffer + answer->unwritten, free_bytes(answer));
}

static size_t frame_bytes(const bh_frame_t *frame) {
    return frame->message.size + bh_frame_overhead(frame->address, frame->kind);
}

static void end_frame(bh_answer_t *answer, const bh_frame_t *frame) {
    const size_t size = bh_frame_end(frame);
    if (!size || answer->report.sent_bytes + size > answer->grant.budget_bytes) {
        answer->stage = BH_FLUSHING;
        return;
    }
    if (!answer->report.sent_frames++) {
        answer->began_ms = answer->now_ms;
        answer->paced_us = answer->now_ms * (uint32_t)1000;
    }
    count_bytes(answer, size);
}

/* Each function `make_...` writes a message and returns true, or else only moves the answer on. */

BH_NO_INLINE static bool make_last(bh_answer_t *answer, bh_frame_t *frame) {
    answer->report.busy_ms = answer->grant.slices ? 0 : busy_ms(answer);
    for (unsigned brevity = BH_IN_FULL; brevity <= BH_NO_LIMITS; brevity++) {
        if (answer->stage == BH_ECHOING) {
            begin_frame(answer, frame, BH_ECHO);
            bh_write_echo(&frame->message, answer->status);
        } else if (answer->stage == BH_CHALLENGING) {
            begin_frame(answer, frame, BH_CHALLENGE);
            bh_write_challenge(&frame->message, answer->status, answer->outbox, (bh_brevity_t)brevity);
        } else {
            begin_frame(answer, frame, BH_REPORT);
            bh_write_report(&frame->message, answer->status, answer->outbox, &answer->report, (bh_brevity_t)brevity);
        }
        if (answer->report.sent_bytes + frame_bytes(frame) <= answer->grant.budget_bytes) {
            break;
        }
    }
    answer->stage = BH_FLUSHING;
    return true;
}

/* Returns how many offers it wrote. */
BH_NO_INLINE static uint8_t write_offers(bh_answer_t *answer, bh_frame_t *frame, size_t most_bytes) {
    bh_grant_t *grant = &answer->grant;
    const size_t room = payload_room(answer);
    size_t allowed_bytes = 0;
    uint32_t handle = grant->list_from;
    uint8_t count = 0;
    while (count < MOST_OFFERS && grant->list_count && bh_offers_seek(&answer->outbox->offers, &handle)) {
        bh_record_t record;
        const size_t before = frame->message.size;
        if (!bh_outbox_offer(answer->outbox, handle, &record)) {
            continue;
        }
        allowed_bytes += OFFER_BYTES + strlen(record.name) + (record.base_size ? BASE_BYTES : 0);
        bh_write_offer(&frame->message, handle, &record);
        if (allowed_bytes > room || frame->message.size > frame->message.room ||
            (count && frame_bytes(frame) > most_bytes)) {
            frame->message.size = before;
            break;
        }
        count++;
        grant->list_count--;
        grant->list_from = ++handle;
    }
    return count;
}

static bool make_listing(bh_answer_t *answer, bh_frame_t *frame) {
    const bh_grant_t *grant = &answer->grant;
    uint32_t handle = grant->list_from;
    if (!grant->list_count || !bh_offers_seek(&answer->outbox->offers, &handle)) {
        answer->stage = BH_SENDING_FILES;
        return false;
    }
    const size_t most_bytes = frame_room(answer, grant->piece_bytes);
    if (!most_bytes) {
        return false;
    }
    begin_frame(answer, frame, BH_LISTING);
    bh_write_array(&frame->message, 2);
    bh_write_uint(&frame->message, grant->list_from);
    bh_writer_t head = {bh_write_space(&frame->message, 1), 1, 0};
    const uint8_t count = write_offers(answer, frame, most_bytes);
    bh_write_array(&head, count);
    if (!count) {
        answer->stage = BH_SENDING_FILES;
    }
    return count > 0;
}

static void note_gone(bh_answer_t *answer) {
    bh_turn_report_t *report = &answer->report;
    uint8_t i = 0;
    while (i < report->gone_count && report->gone[i] != answer->want.handle) {
        i++;
    }
    if (i == report->gone_count && i < BH_MAX_GONE) {
        report->gone[report->gone_count++] = answer->want.handle;
    }
    answer->want.end = 0;
    answer->has_file = false;
}

static void note_unreadable(bh_answer_t *answer) {
    bh_outbox_judge(answer->outbox, answer->want.handle, BH_READ_FAILED);
    note_gone(answer);
}

BH_NO_INLINE static void take_want(bh_answer_t *answer) {
    bh_grant_t *grant = &answer->grant;
    const uint32_t last_handle = answer->want.handle;
    answer->want_packed = !grant->wants.count;
    bh_next_want(answer->want_packed ? &grant->packed_wants : &grant->wants, &answer->want);
    if (!answer->has_file || answer->want.handle != last_handle) {
        bh_record_t record;
        answer->has_block = false;
        answer->has_file = bh_outbox_offer(answer->outbox, answer->want.handle, &record);
        if (!answer->has_file) {
            return;
        }
        answer->file_bytes = record.version_size;
        answer->file_packs = grant->slices && record.packed_percent < 100;
        memcpy(answer->name, record.name, sizeof answer->name);
    }
    answer->want.end = bh_min(answer->want.end, answer->file_bytes);
    answer->want_packed &= answer->file_packs;
}

static bool pack_block(bh_answer_t *answer, uint32_t offset) {
    bh_deflate_t *deflate = answer->outbox->digest.deflate;
    const uint16_t size = (uint16_t)bh_min(answer->file_bytes - offset, BH_BLOCK_BYTES);
    if (!answer->has_block || answer->block_offset != offset) {
        answer->block_offset = offset;
        answer->has_block = bh_read_file(answer->outbox->config, answer->name, offset, deflate->block, size);
        answer->packed_bytes = answer->has_block ? bh_deflate_plan(deflate, size) : 0;
    }
    return answer->has_block;
}

/* The most data that a frame of `room` bytes takes. */
static size_t data_room(const bh_answer_t *answer, bh_frame_t *frame, uint16_t packed_bytes, size_t room) {
    const size_t message_room = bh_frame_message_room(frame->address, frame->kind, room);
    bh_write_data(frame, &answer->want, packed_bytes, 0);
    size_t most = message_room > frame->message.size ? message_room - frame->message.size : 0;
    most -= most > 255 && frame->kind == BH_PIECE; /* its length then takes a byte more */
    frame->message.size = 0;
    return answer->grant.packet_bytes ? most + !most : smaller(most, answer->grant.piece_bytes);
}

/* A frame of up to `wanted_bytes` from the want's offset. */
static bool make_part(bh_answer_t *answer, bh_frame_t *frame, size_t wanted_bytes, uint16_t packed_bytes) {
    bh_want_t *want = &answer->want;
    const size_t most_bytes = frame_room(answer, BH_FRAME_BYTES);
    if (!most_bytes) {
        return false;
    }
    begin_frame(answer, frame, answer->grant.slices ? BH_SLICE : BH_PIECE);
    const size_t whole = smaller(wanted_bytes, data_room(answer, frame, packed_bytes, most_bytes));
    const size_t room = payload_room(answer);
    const uint16_t size = (uint16_t)smaller(whole, room);
    uint8_t *data = bh_write_data(frame, want, packed_bytes, size);
    if (!data || room < smaller(whole, SMALLEST_PIECE_BYTES)) {
        answer->stage = BH_REPORTING;
        return false;
    }
    if (!answer->has_file) {
        note_gone(answer);
        return false;
    }
    if (packed_bytes) {
        bh_deflate_read(answer->outbox->digest.deflate, (uint16_t)(want->offset % BH_BLOCK_BYTES), data, size);
    } else if (!bh_read_file(answer->outbox->config, answer->name, want->offset, data, size)) {
        note_unreadable(answer);
        return false;
    }
    want->offset += size;
    if (room < whole) {
        answer->stage = BH_REPORTING;
    }
    return true;
}

static bool make_data(bh_answer_t *answer, bh_frame_t *frame) {
    bh_want_t *want = &answer->want;
    if (want->offset >= want->end) {
        if (answer->grant.wants.count || answer->grant.packed_wants.count) {
            take_want(answer);
        } else {
            answer->stage = BH_REPORTING;
        }
        return false;
    }
    const size_t wanted_bytes = (size_t)bh_min(want->end - want->offset, PLENTY_BYTES);
    if (!answer->has_file || !answer->want_packed) {
        return make_part(answer, frame, wanted_bytes, 0);
    }
    const size_t within = (size_t)(want->offset % BH_BLOCK_BYTES); /* a block's packed form lies at its own offset */
    if (!pack_block(answer, want->offset - (uint32_t)within)) {
        note_unreadable(answer);
        return false;
    }
    const size_t block_end = answer->packed_bytes ? answer->packed_bytes : BH_BLOCK_BYTES;
    if (within >= block_end) {
        bh_count_up(&want->offset, (uint32_t)(BH_BLOCK_BYTES - within));
        return false;
    }
    return make_part(answer, frame, smaller(wanted_bytes, block_end - within), answer->packed_bytes);
}

/* Makes frames until there are `size` bytes to write, or no more can be made. */
static void fill(bh_answer_t *answer, size_t size) {
    answer->buffer_full = false;
    while (answer->unwritten < size && answer->stage != BH_FLUSHING && !answer->buffer_full &&
           free_bytes(answer) >= BH_OTHER_FRAME_BYTES) {
        bh_frame_t frame;
        bool made = false;
        if (answer->stage == BH_LISTING_FILES) {
            made = make_listing(answer, &frame);
        } else if (answer->stage == BH_SENDING_FILES) {
            made = make_data(answer, &frame);
        } else {
            made = make_last(answer, &frame);
        }
        if (made) {
            end_frame(answer, &frame);
        }
    }
}

/* Whole packets, or in a turn that is not paced, one frame. */
static size_t write_bytes(const bh_answer_t *answer) {
    const size_t packet_bytes = answer->grant.packet_bytes;
    if (!packet_bytes) {
        return 1;
    }
    return (LEAST_WRITE_BYTES + packet_bytes - 1) / packet_bytes * packet_bytes -
           (size_t)(answer->written_bytes % packet_bytes);
}

/* A late write may be made up for, by one packet: the modem has had that long to empty. */
static void pace(bh_answer_t *answer, size_t size) {
    const bh_grant_t *grant = &answer->grant;
    bh_count_up(&answer->paced_us, scale((uint16_t)size, 1000000UL, grant->bytes_per_s));
    answer->paced_us = bh_max(answer->paced_us, answer->now_ms * (uint32_t)1000);
    const uint32_t lead_ms = bh_min(grant->lead_bytes, UINT32_MAX / 1000) * 1000 / grant->bytes_per_s;
    answer->due_ms = (uint16_t)bh_min(bh_minus(bh_plus(answer->paced_us, 999) / 1000, lead_ms), grant->window_ms);
}

size_t bh_answer_take(bh_answer_t *answer) {
    if (answer->now_ms >= answer->grant.window_ms) {
        answer->stage = BH_SILENT;
    }
    if (answer->stage == BH_SILENT || answer->now_ms < answer->due_ms) {
        return 0;
    }
    answer->unwritten -= answer->lent;
    memmove(answer->buffer, answer->buffer + answer->lent, answer->unwritten);
    const size_t size = write_bytes(answer);
    fill(answer, size);
    answer->lent = answer->grant.packet_bytes && size < answer->unwritten ? size : answer->unwritten;
    answer->written_bytes += (uint32_t)answer->lent;
    if (answer->grant.packet_bytes) {
        pace(answer, answer->lent);
    }
    if (answer->stage == BH_FLUSHING && answer->lent == answer->unwritten) {
        answer->stage = BH_SILENT;
    }
    return answer->lent;
}

static void begin(bh_answer_t *answer, bh_stage_t stage) {
    bh_wide_add(&answer->status->session_bytes, answer->written_bytes);
    memset(&answer->stage, 0, offsetof(bh_answer_t, address) - offsetof(bh_answer_t, stage));
    answer->stage = (uint8_t)stage;
}

void bh_answer_poll(bh_answer_t *answer, bh_stage_t stage, const bh_grant_t *grant, const bh_receipt_t *receipt) {
    begin(answer, stage);
    answer->grant = *grant;
    answer->report.receipt = *receipt;
}

void bh_answer_knock(bh_answer_t *answer, uint16_t wait_ms) {
    begin(answer, BH_ECHOING);
    answer->due_ms = wait_ms;
    answer->grant.window_ms = (uint16_t)(wait_ms + ECHO_WINDOW_MS);
    answer->grant.budget_bytes = BH_FRAME_BYTES;
}
