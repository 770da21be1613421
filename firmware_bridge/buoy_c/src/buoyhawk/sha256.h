/* SHA-256 (FIPS 180-4), block by block, so that its state can be saved and taken up again when a log has grown. */
#ifndef BUOYHAWK_SHA256_H
#define BUOYHAWK_SHA256_H

#include <stdint.h>

#define BH_SHA256_BLOCK 64U
#define BH_SHA256_BYTES 32U

void bh_sha256_start(uint32_t state[8]);

void bh_sha256_block(uint32_t state[8], const uint8_t block[BH_SHA256_BLOCK]);

/* `state` covers the whole blocks of `total_bytes`. `rest` begins with the bytes left over, and is overwritten. */
void bh_sha256_finish(const uint32_t state[8], uint8_t rest[BH_SHA256_BLOCK], uint32_t total_bytes,
                      uint8_t digest[BH_SHA256_BYTES]);

#endif
