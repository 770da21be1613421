#include "messages.h"

#include <string.h>

#include "bytes.h"

#define USUAL_OPEN_FILES 1024U

static bool has_position(const bh_status_t *status, bh_brevity_t brevity) {
    return brevity == BH_IN_FULL && status->fix_age_ms <= BH_FIX_LIFE_MS;
}

static void write_position(bh_writer_t *writer, const bh_status_t *status, bh_brevity_t brevity) {
    if (!has_position(status, brevity)) {
        bh_write_nil(writer);
        return;
    }
    bh_write_array(writer, 3);
    bh_write_int(writer, status->lat_e7);
    bh_write_int(writer, status->lon_e7);
    bh_write_uint(writer, (status->fix_age_ms + 500) / 1000);
}

static void write_limits(bh_writer_t *writer, const buoyhawk_config_t *config) {
    const bool few_files = config->max_files < USUAL_OPEN_FILES;
    bh_write_array(writer, few_files ? 5 : 4);
    bh_write_uint(writer, BH_BLOCK_BYTES);
    bh_write_uint(writer, bh_inbox_bytes(config));
    bh_write_uint(writer, BH_FRAME_BYTES);
    bh_write_uint(writer, BH_POLL_BYTES);
    if (few_files) {
        bh_write_uint(writer, config->max_files);
    }
}

void bh_write_challenge(bh_writer_t *writer, const bh_status_t *status, const bh_outbox_t *outbox,
                        bh_brevity_t brevity) {
    bh_backlog_t backlog;
    bh_outbox_backlog(outbox, &backlog);
    const bool packs = memcmp(&backlog.air_bytes, &backlog.size_bytes, sizeof(bh_wide_t)) != 0;
    const size_t full_count = packs ? 10 : 8U + (status->battery_mv > 0);
    bh_write_array(writer, brevity == BH_NO_LIMITS ? 6 : full_count);
    bh_write_bin(writer, status->session, sizeof status->session);
    bh_write_wide(writer, &status->counter);
    bh_write_uint(writer, backlog.first_handle);
    bh_write_wide(writer, &backlog.size_bytes);
    bh_write_uint(writer, backlog.files);
    bh_write_wide(writer, &status->session_bytes);
    if (brevity == BH_NO_LIMITS) {
        return;
    }
    write_position(writer, status, brevity);
    write_limits(writer, outbox->config);
    if (status->battery_mv) {
        bh_write_uint(writer, status->battery_mv);
    } else if (packs) {
        bh_write_nil(writer);
    }
    if (packs) {
        bh_write_wide(writer, &backlog.air_bytes);
    }
}

void bh_write_report(bh_writer_t *writer, const bh_status_t *status, const bh_outbox_t *outbox,
                     const bh_turn_report_t *turn, bh_brevity_t brevity) {
    bh_backlog_t backlog;
    bh_outbox_backlog(outbox, &backlog);
    const bool has_receipt = turn->receipt.state != BH_NO_PARCEL;
    const size_t count = has_receipt ? 10 : 8U + has_position(status, brevity);
    bh_write_array(writer, count);
    bh_write_uint(writer, turn->sent_bytes);
    bh_write_uint(writer, turn->sent_frames);
    bh_write_uint(writer, turn->busy_ms * (uint32_t)1000);
    bh_write_wide(writer, &backlog.size_bytes);
    bh_write_uint(writer, backlog.files);
    bh_write_uint(writer, backlog.skipped_files);
    bh_write_array(writer, turn->gone_count);
    for (uint8_t i = 0; i < turn->gone_count; i++) {
        bh_write_uint(writer, turn->gone[i]);
    }
    bh_wide_t session_bytes = status->session_bytes;
    bh_wide_add(&session_bytes, turn->sent_bytes);
    bh_write_wide(writer, &session_bytes);
    if (count > 8) {
        write_position(writer, status, brevity);
    }
    if (has_receipt) {
        bh_write_array(writer, 2);
        bh_write_uint(writer, turn->receipt.state);
        bh_write_uint(writer, turn->receipt.held_bytes);
    }
}

void bh_write_echo(bh_writer_t *writer, const bh_status_t *status) {
    bh_write_array(writer, 1);
    bh_write_bin(writer, status->session, sizeof status->session);
}

void bh_write_offer(bh_writer_t *writer, uint32_t handle, const bh_record_t *record) {
    const size_t count = record->base_size ? 6 : 4U + (record->packed_percent < 100);
    bh_write_array(writer, count);
    bh_write_uint(writer, handle);
    bh_write_uint(writer, record->version_size);
    bh_write_bin(writer, record->version_sha256, BH_SHA256_BYTES);
    bh_write_bin(writer, record->name, strlen(record->name));
    if (count > 4) {
        bh_write_uint(writer, record->packed_percent);
    }
    if (record->base_size) {
        bh_write_array(writer, 3);
        bh_write_uint(writer, record->base_size);
        bh_write_bin(writer, record->base_sha256, BH_BASE_SHA_BYTES);
        bh_write_bin(writer, record->tail_sha256, BH_SHA256_BYTES);
    }
}

static void write_leb128(bh_writer_t *writer, uint32_t number) {
    do {
        uint8_t *at = bh_write_space(writer, 1);
        if (at) {
            *at = (uint8_t)(number > 0x7F ? number | 0x80 : number);
        }
        number >>= 7;
    } while (number);
}

uint8_t *bh_write_data(bh_frame_t *frame, const bh_want_t *want, uint16_t packed_bytes, size_t size) {
    bh_writer_t *writer = &frame->message;
    if (frame->kind == BH_PIECE) {
        bh_write_array(writer, 3);
        bh_write_uint(writer, want->handle);
        bh_write_uint(writer, want->offset);
        return bh_write_bin(writer, NULL, size);
    }
    write_leb128(writer, 2 * want->handle + (packed_bytes > 0));
    write_leb128(writer, want->offset);
    if (packed_bytes) {
        write_leb128(writer, packed_bytes);
    }
    return bh_write_space(writer, size);
}
