#include "digest.h"

#include <string.h>

#include "bytes.h"
#include "crc32.h"

#define HASH_STEP_BYTES (sizeof(int) < 4 ? 256U : BH_BLOCK_BYTES) /* so that a poll is soon heard */
#define SAMPLE_BYTES 256U
#define ESTIMATED_BLOCKS 8U
#define WORTHWHILE_PERCENT 95U /* packed Slices are a little shorter, and cost the buoy time */

bool bh_read_file(const buoyhawk_config_t *config, const char *name, uint32_t offset, uint8_t *data, size_t size) {
    return !size || config->read(config->context, name, offset, data, size) == (int)size;
}

static bool fetch(bh_digest_t *digest, uint32_t offset, size_t size) {
    return bh_read_file(digest->config, digest->record.name, offset, digest->deflate->block, size);
}

void bh_digest_restart(bh_record_t *record) {
    memset(record, 0, offsetof(bh_record_t, listed_size));
    bh_sha256_start(record->state);
}

void bh_digest_set_base(bh_record_t *record, uint32_t base_size) {
    record->base_size = base_size;
    record->tail_hashed = base_size;
    bh_sha256_start(record->tail_state);
}

void bh_digest_begin_audit(bh_record_t *record) {
    record->flags |= BH_AUDIT;
    record->audited = 0;
    record->audited_crc = 0;
}

bool bh_digest_sample(bh_digest_t *digest, uint32_t *crc) {
    const uint32_t end = digest->record.hashed;
    const size_t first_bytes = (size_t)bh_min(end, SAMPLE_BYTES);
    const size_t last_bytes = (size_t)bh_min(end - (uint32_t)first_bytes, SAMPLE_BYTES);
    if (!fetch(digest, 0, first_bytes)) {
        return false;
    }
    const uint32_t first_crc = bh_crc32(0, digest->deflate->block, first_bytes);
    if (!fetch(digest, end - (uint32_t)last_bytes, last_bytes)) {
        return false;
    }
    *crc = bh_crc32(first_crc, digest->deflate->block, last_bytes);
    return true;
}

bh_step_t bh_digest_audit(bh_digest_t *digest) {
    bh_record_t *record = &digest->record;
    const size_t size = (size_t)bh_min(record->hashed - record->audited, BH_BLOCK_BYTES);
    if (!fetch(digest, record->audited, size)) {
        return BH_STEP_UNREADABLE;
    }
    record->audited_crc = bh_crc32(record->audited_crc, digest->deflate->block, size);
    record->audited += (uint32_t)size;
    if (record->audited < record->hashed) {
        return BH_STEP_MORE;
    }
    return record->audited_crc == record->crc ? BH_STEP_DONE : BH_STEP_DIFFERS;
}

/* The bytes after a hash's last whole block are not saved, but read again. */
static uint8_t loose_bytes(uint32_t hashed_bytes) { return (uint8_t)hashed_bytes % BH_SHA256_BLOCK; }

static bh_step_t advance(bh_digest_t *digest, uint32_t *state, uint32_t *end, uint8_t loose) {
    bh_record_t *record = &digest->record;
    const uint8_t *bytes = digest->deflate->block;
    const size_t more = (size_t)bh_min(record->listed_size - *end, (uint32_t)(HASH_STEP_BYTES - loose));
    if (!fetch(digest, *end - loose, loose + more)) {
        return BH_STEP_UNREADABLE;
    }
    for (size_t at = 0; at + BH_SHA256_BLOCK <= loose + more; at += BH_SHA256_BLOCK) {
        bh_sha256_block(state, bytes + at);
    }
    if (state == record->state) {
        record->crc = bh_crc32(record->crc, bytes + loose, more);
    }
    *end += (uint32_t)more;
    return BH_STEP_MORE;
}

/* Packs one of a few blocks that are spread evenly over what is to be sent. */
static bh_step_t estimate_block(bh_digest_t *digest, uint32_t blocks) {
    const bh_record_t *record = &digest->record;
    bh_estimate_t *estimate = &digest->estimate;
    const uint32_t block = (2U * estimate->blocks + 1) * blocks / (2 * bh_min(blocks, ESTIMATED_BLOCKS));
    const uint32_t offset = (record->base_size / BH_BLOCK_BYTES + block) * BH_BLOCK_BYTES;
    const uint16_t size = (uint16_t)bh_min(record->listed_size - offset, BH_BLOCK_BYTES);
    if (!fetch(digest, offset, size)) {
        return BH_STEP_UNREADABLE;
    }
    const uint16_t packed_size = bh_deflate_plan(digest->deflate, size);
    estimate->blocks++;
    estimate->plain_bytes = (uint16_t)(estimate->plain_bytes + size);
    estimate->packed_bytes = (uint16_t)(estimate->packed_bytes + (packed_size ? packed_size : size));
    return BH_STEP_MORE;
}

static uint8_t packed_percent(const bh_estimate_t *estimate) {
    if (!estimate->plain_bytes) {
        return 100;
    }
    const uint32_t percent = ((uint32_t)estimate->packed_bytes * 100 - 1) / estimate->plain_bytes + 1;
    return percent <= WORTHWHILE_PERCENT ? (uint8_t)percent : 100;
}

/* Of the bytes from `start` to the listed size. */
static bool finish(bh_digest_t *digest, const uint32_t *state, uint32_t start, uint8_t *sha256) {
    const uint32_t total_bytes = digest->record.listed_size - start;
    const uint8_t loose = loose_bytes(total_bytes);
    if (!fetch(digest, digest->record.listed_size - loose, loose)) {
        return false;
    }
    bh_sha256_finish(state, digest->deflate->block, total_bytes, sha256);
    return true;
}

static uint32_t blocks_to_send(const bh_record_t *record) {
    return record->listed_size ? (record->listed_size - 1) / BH_BLOCK_BYTES + 1 - record->base_size / BH_BLOCK_BYTES
                               : 0;
}

bh_step_t bh_digest_hash(bh_digest_t *digest) {
    bh_record_t *record = &digest->record;
    const bool has_base = record->base_size;
    if (record->hashed < record->listed_size) {
        return advance(digest, record->state, &record->hashed, loose_bytes(record->hashed));
    }
    if (has_base && record->tail_hashed < record->listed_size) {
        return advance(digest, record->tail_state, &record->tail_hashed,
                       loose_bytes(record->tail_hashed - record->base_size));
    }
    const uint32_t blocks = blocks_to_send(record);
    if (digest->estimate.blocks < bh_min(blocks, ESTIMATED_BLOCKS)) {
        return estimate_block(digest, blocks);
    }
    if (!finish(digest, record->state, 0, record->version_sha256) ||
        (has_base && !finish(digest, record->tail_state, record->base_size, record->tail_sha256))) {
        return BH_STEP_UNREADABLE;
    }
    record->version_size = record->listed_size;
    record->packed_percent = packed_percent(&digest->estimate);
    record->flags = BH_HASHED;
    return BH_STEP_DONE;
}
