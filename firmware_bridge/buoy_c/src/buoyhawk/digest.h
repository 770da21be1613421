/* The work that reads a file, a short step at a time, and keeps its progress in the file's record: hashing it, auditing
 * what was hashed, and estimating how well it packs. */
#ifndef BUOYHAWK_DIGEST_H
#define BUOYHAWK_DIGEST_H

#include "deflate.h"
#include "ledger.h"

/* All zeros is the start. */
typedef struct {
    uint8_t blocks;
    uint16_t plain_bytes;
    uint16_t packed_bytes;
} bh_estimate_t;

typedef struct {
    const buoyhawk_config_t *config;
    bh_deflate_t *deflate; /* borrowed between turns, also as a buffer */
    bh_estimate_t estimate;
    bh_record_t record;
} bh_digest_t;

typedef enum { BH_STEP_MORE, BH_STEP_DONE, BH_STEP_DIFFERS, BH_STEP_UNREADABLE } bh_step_t;

/* True only if it gave all `size` bytes. */
bool bh_read_file(const buoyhawk_config_t *config, const char *name, uint32_t offset, uint8_t *data, size_t size);

/* Forgets all but the file's listing. */
void bh_digest_restart(bh_record_t *record);

/* The next version's tail begins at `base_size`. */
void bh_digest_set_base(bh_record_t *record, uint32_t base_size);

void bh_digest_begin_audit(bh_record_t *record);

/* The CRC of the first and last hashed bytes, as they are now. False if they cannot be read. */
bool bh_digest_sample(bh_digest_t *digest, uint32_t *crc);

bh_step_t bh_digest_audit(bh_digest_t *digest);

/* Works towards a version of the listed size. The last step replaces the record's version, and no other touches it. */
bh_step_t bh_digest_hash(bh_digest_t *digest);

#endif
