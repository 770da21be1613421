#include "sha256.h"

#include <string.h>

#include "bytes.h"

/* The first 32 bits of the fractions of the first primes' square roots, and of their cube roots. */
static const uint32_t INITIAL[8] BH_ROM = {
    0x6A09E667, 0xBB67AE85, 0x3C6EF372, 0xA54FF53A, 0x510E527F, 0x9B05688C, 0x1F83D9AB, 0x5BE0CD19,
};
static const uint32_t ROUND_CONSTANTS[64] BH_ROM = {
    0x428A2F98, 0x71374491, 0xB5C0FBCF, 0xE9B5DBA5, 0x3956C25B, 0x59F111F1, 0x923F82A4, 0xAB1C5ED5,
    0xD807AA98, 0x12835B01, 0x243185BE, 0x550C7DC3, 0x72BE5D74, 0x80DEB1FE, 0x9BDC06A7, 0xC19BF174,
    0xE49B69C1, 0xEFBE4786, 0x0FC19DC6, 0x240CA1CC, 0x2DE92C6F, 0x4A7484AA, 0x5CB0A9DC, 0x76F988DA,
    0x983E5152, 0xA831C66D, 0xB00327C8, 0xBF597FC7, 0xC6E00BF3, 0xD5A79147, 0x06CA6351, 0x14292967,
    0x27B70A85, 0x2E1B2138, 0x4D2C6DFC, 0x53380D13, 0x650A7354, 0x766A0ABB, 0x81C2C92E, 0x92722C85,
    0xA2BFE8A1, 0xA81A664B, 0xC24B8B70, 0xC76C51A3, 0xD192E819, 0xD6990624, 0xF40E3585, 0x106AA070,
    0x19A4C116, 0x1E376C08, 0x2748774C, 0x34B0BCB5, 0x391C0CB3, 0x4ED8AA4A, 0x5B9CCA4F, 0x682E6FF3,
    0x748F82EE, 0x78A5636F, 0x84C87814, 0x8CC70208, 0x90BEFFFA, 0xA4506CEB, 0xBEF9A3F7, 0xC67178F2,
};

/* An 8-bit processor moves whole bytes at once but shifts one bit at a time, so each of the standard's rotations is
 * written as whole bytes and at most three bits. Other compilers fold them together again. */
#define RIGHT(x, bits) ((x) >> (bits) | (x) << (32 - (bits)))
#define LEFT(x, bits) RIGHT(x, 32 - (bits))

static uint32_t left1(uint32_t x) { return LEFT(x, 1); }

static uint32_t right1(uint32_t x) { return RIGHT(x, 1); }

/* Rotations by 2, 13 and 22. */
static uint32_t big_sigma0(uint32_t x) { return right1(right1(x)) ^ left1(left1(left1(RIGHT(x, 16)) ^ RIGHT(x, 24))); }

/* Rotations by 6, 11 and 25. */
static uint32_t big_sigma1(uint32_t x) {
    const uint32_t by8 = RIGHT(x, 8);
    return left1(left1(by8)) ^ right1(right1(right1(by8)) ^ RIGHT(x, 24));
}

/* Rotations by 7 and 18, and a shift by 3. */
static uint32_t small_sigma0(uint32_t x) { return left1(RIGHT(x, 8)) ^ right1(right1(RIGHT(x, 16))) ^ x >> 3; }

/* Rotations by 17 and 19, and a shift by 10. */
static uint32_t small_sigma1(uint32_t x) {
    const uint32_t by17 = right1(RIGHT(x, 16));
    return by17 ^ right1(right1(by17)) ^ x >> 10;
}

void bh_sha256_start(uint32_t state[8]) {
    for (uint8_t i = 0; i < 8; i++) {
        state[i] = BH_ROM32(INITIAL[i]);
    }
}

/* `w` has the latest 16 words of the message schedule. */
BH_NO_INLINE static uint32_t next_word(uint32_t w[16], uint8_t t, const uint8_t *block) {
    uint32_t *word = &w[t & 15];
    if (t < 16) {
        block += 4 * (size_t)t;
        *word = (uint32_t)block[0] << 24 | (uint32_t)block[1] << 16 | (uint32_t)block[2] << 8 | block[3];
    } else {
        *word += small_sigma1(w[(t - 2) & 15]);
        *word += small_sigma0(w[(t - 15) & 15]);
        *word += w[(t - 7) & 15];
    }
    return *word + BH_ROM32(ROUND_CONSTANTS[t]);
}

/* `v` has the working variables, a to h. */
BH_NO_INLINE static void one_round(uint32_t v[8], uint32_t t1) {
    t1 += big_sigma1(v[4]);
    t1 += v[7] + (v[6] ^ (v[4] & (v[5] ^ v[6])));
    memmove(v + 1, v, 7 * sizeof *v);
    v[4] += t1;
    t1 += big_sigma0(v[1]);
    v[0] = t1 + ((v[1] & v[2]) | (v[3] & (v[1] | v[2])));
}

void bh_sha256_block(uint32_t state[8], const uint8_t block[BH_SHA256_BLOCK]) {
    uint32_t v[8];
    uint32_t w[16];
    memcpy(v, state, sizeof v);
    for (uint8_t t = 0; t < 64; t++) {
        one_round(v, next_word(w, t, block));
    }
    for (uint8_t i = 0; i < 8; i++) {
        state[i] += v[i];
    }
}

static void put_be32(uint8_t *at, uint32_t value) {
    for (uint8_t i = 4; i-- > 0; value >>= 8) {
        at[i] = (uint8_t)value;
    }
}

void bh_sha256_finish(const uint32_t state[8], uint8_t rest[BH_SHA256_BLOCK], uint32_t total_bytes,
                      uint8_t digest[BH_SHA256_BYTES]) {
    const size_t used = (size_t)(total_bytes % BH_SHA256_BLOCK);
    uint32_t last[8];
    memcpy(last, state, sizeof last);
    memset(rest + used, 0, BH_SHA256_BLOCK - used);
    rest[used] = 0x80;
    if (used >= BH_SHA256_BLOCK - 8) {
        bh_sha256_block(last, rest);
        memset(rest, 0, BH_SHA256_BLOCK);
    }
    put_be32(rest + BH_SHA256_BLOCK - 8, total_bytes >> 29);
    put_be32(rest + BH_SHA256_BLOCK - 4, total_bytes << 3);
    bh_sha256_block(last, rest);
    for (size_t i = 0; i < 8; i++) {
        put_be32(digest + 4 * i, last[i]);
    }
}
