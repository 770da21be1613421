#include "blake2b.h"

#include <stdbool.h>
#include <string.h>

#include "bytes.h"

#define BLOCK_BYTES 128U
#define ROUNDS 12

typedef bh_wide_t word_t;

/* The first 64 bits of the fractions of the first primes' square roots, low half first. */
static const uint32_t INITIAL[16] BH_ROM = {
    0xF3BCC908, 0x6A09E667, 0x84CAA73B, 0xBB67AE85, 0xFE94F82B, 0x3C6EF372, 0x5F1D36F1, 0xA54FF53A,
    0xADE682D1, 0x510E527F, 0x2B3E6C1F, 0x9B05688C, 0xFB41BD6B, 0x1F83D9AB, 0x137E2179, 0x5BE0CD19,
};

/* For each round, the two message words of each mixing, one in each hexadecimal digit. */
static const uint8_t SCHEDULE[10 * 8] BH_ROM = {
    0x01, 0x23, 0x45, 0x67, 0x89, 0xAB, 0xCD, 0xEF, 0xEA, 0x48, 0x9F, 0xD6, 0x1C, 0x02, 0xB7, 0x53,
    0xB8, 0xC0, 0x52, 0xFD, 0xAE, 0x36, 0x71, 0x94, 0x79, 0x31, 0xDC, 0xBE, 0x26, 0x5A, 0x40, 0xF8,
    0x90, 0x57, 0x24, 0xAF, 0xE1, 0xBC, 0x68, 0x3D, 0x2C, 0x6A, 0x0B, 0x83, 0x4D, 0x75, 0xFE, 0x19,
    0xC5, 0x1F, 0xED, 0x4A, 0x07, 0x63, 0x92, 0x8B, 0xDB, 0x7E, 0xC1, 0x39, 0x50, 0xF4, 0x86, 0x2A,
    0x6F, 0xE9, 0xB3, 0x08, 0xC2, 0xD7, 0x14, 0xA5, 0xA2, 0x84, 0x76, 0x15, 0xFB, 0x9E, 0x3C, 0xD0,
};

/* The parameter block: the tag's and the key's sizes, a fan-out and depth of 1, the salt's place, and the
 * personalisation. */
#define SALT_AT 32U
static const uint8_t PARAMETERS[64] BH_ROM = {
    BH_TAG_BYTES, BH_KEY_BYTES, 1, 1, [48] = 'b', 'u', 'o', 'y', 'h', 'a', 'w', 'k', ' ', 'r', 'a', 'd', 'i', 'o',
};

static void add(word_t *sum, const word_t *term) {
    const uint32_t low = sum->low + term->low;
    sum->high += term->high;
    if (low < term->low) {
        sum->high++;
    }
    sum->low = low;
}

/* The function G, with its rotations by 32, 24, 16 and 63 bits. */
static void mix(word_t *a, word_t *b, word_t *c, word_t *d, const word_t *x, const word_t *y) {
    add(a, b);
    add(a, x);
    uint32_t low = d->low ^ a->low;
    d->low = d->high ^ a->high;
    d->high = low;

    add(c, d);
    low = b->low ^ c->low;
    uint32_t high = b->high ^ c->high;
    b->low = low >> 24 | high << 8;
    b->high = high >> 24 | low << 8;

    add(a, b);
    add(a, y);
    low = d->low ^ a->low;
    high = d->high ^ a->high;
    d->low = low >> 16 | high << 16;
    d->high = high >> 16 | low << 16;

    add(c, d);
    low = b->low ^ c->low;
    high = b->high ^ c->high;
    b->low = low << 1 | (uint8_t)(high >> 24) >> 7;
    b->high = high << 1 | (uint8_t)(low >> 24) >> 7;
}

/* The halves of words, in order. */
static uint32_t *half(word_t *words, uint8_t i) { return i & 1 ? &words[i / 2].high : &words[i / 2].low; }

BH_NO_INLINE static void mix_all(word_t v[16], const word_t m[16]) {
    for (uint8_t step = 0; step < 8 * ROUNDS; step++) {
        const uint8_t words = BH_ROM8(SCHEDULE[step < sizeof SCHEDULE ? step : step - sizeof SCHEDULE]);
        const uint8_t slant = step >> 2 & 1; /* four columns, and then four diagonals */
        mix(&v[step & 3], &v[4 + ((step + slant) & 3)], &v[8 + ((step + 2 * slant) & 3)],
            &v[12 + ((step + 3 * slant) & 3)], &m[words >> 4], &m[words & 15]);
    }
}

typedef struct {
    uint16_t count; /* of all bytes so far */
    word_t h[8];
    word_t m[16];
    union {
        word_t v[16];
        uint8_t bytes[BLOCK_BYTES];
    } work;
} state_t;

static void read_words(word_t *words, const uint8_t *bytes, uint8_t halves) {
    for (uint8_t i = 0; i < halves; i++, bytes += 4) {
        *half(words, i) = bh_get_le32(bytes);
    }
}

BH_NO_INLINE static void xor_words(word_t *words, const word_t *others) {
    for (uint8_t i = 0; i < 8; i++) {
        words[i].low ^= others[i].low;
        words[i].high ^= others[i].high;
    }
}

static void load_initial(word_t *words) {
    for (uint8_t i = 0; i < 16; i++) {
        *half(words, i) = BH_ROM32(INITIAL[i]);
    }
}

/* The function F, on up to a block of `data` padded with zeros. */
static void compress(state_t *state, const uint8_t *data, size_t size, bool final) {
    word_t *v = state->work.v;
    memset(state->work.bytes, 0, BLOCK_BYTES);
    memcpy(state->work.bytes, data, size);
    read_words(state->m, state->work.bytes, 32);
    memcpy(v, state->h, sizeof state->h);
    load_initial(v + 8);
    v[12].low ^= state->count;
    if (final) {
        v[14].low = ~v[14].low;
        v[14].high = ~v[14].high;
    }
    mix_all(v, state->m);
    xor_words(state->h, v);
    xor_words(state->h, v + 8);
}

void bh_blake2b_tag(const uint8_t key[BH_KEY_BYTES], const uint8_t *salt, const uint8_t *data, size_t size,
                    uint8_t tag[BH_TAG_BYTES]) {
    state_t state;
    for (size_t i = 0; i < sizeof PARAMETERS; i++) {
        state.work.bytes[i] = BH_ROM8(PARAMETERS[i]);
    }
    if (salt) {
        memcpy(state.work.bytes + SALT_AT, salt, 8);
    }
    read_words(state.m, state.work.bytes, 16);
    load_initial(state.h);
    xor_words(state.h, state.m);
    state.count = BLOCK_BYTES;
    compress(&state, key, BH_KEY_BYTES, !size);
    while (size) {
        const size_t part = size < BLOCK_BYTES ? size : BLOCK_BYTES;
        size -= part;
        state.count = (uint16_t)(state.count + part);
        compress(&state, data, part, !size);
        data += part;
    }
    for (uint8_t i = 0; i < BH_TAG_BYTES / 4; i++, tag += 4) {
        bh_put_le32(tag, *half(state.h, i));
    }
}
