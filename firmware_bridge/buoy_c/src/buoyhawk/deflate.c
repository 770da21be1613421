#include "deflate.h"

#include <stdbool.h>
#include <string.h>

#include "bytes.h"

#define END_OF_BLOCK 256U
#define FIRST_LENGTH 257U
#define SHORTEST_MATCH 4U /* three digits cost less as literals */
#define LONGEST_MATCH 257U
#define VALUE_BITS 12U /* of an entry in `codes`: enough for a block's counts, and so for its longest code */
#define VALUE_MASK 0x0FFFU
#define ONE_BIT_LONGER 0x1000U

enum { FEW_ZEROS = 17, MANY_ZEROS = 18 }; /* the header's symbols for runs */
enum { STAGE_COUNTS, STAGE_HEADER_CODES, STAGE_LENGTHS, STAGE_DATA, STAGE_DONE };

static const uint8_t HEADER_ORDER[BH_HEADER_SYMBOLS] BH_ROM = {16, 17, 18, 0, 8,  7, 9,  6, 10, 5,
                                                               11, 4,  12, 3, 13, 2, 14, 1, 15};

/* A symbol, and the plain bits that follow it. */
typedef struct {
    uint16_t *entry;
    uint16_t extra;
    uint8_t extra_bits;
} token_t;

static uint8_t code_bits(uint16_t entry) { return (uint8_t)(entry >> VALUE_BITS); }

/* Lengths and distances are both coded by their leading bits: `kept` of them after the first. */
static void split(token_t *token, uint16_t *symbols, uint16_t value, uint8_t kept) {
    uint16_t leading = value;
    uint8_t bits = 0;
    while (leading >= 2U << kept) {
        leading >>= 1;
        bits++;
    }
    token->entry = symbols + leading + (bits << kept);
    token->extra = (uint16_t)(value - (leading << bits));
    token->extra_bits = bits;
}

static uint16_t *bucket(bh_deflate_t *deflate, const uint8_t *at) {
    return &deflate->latest[(uint8_t)(at[0] * 59U + at[1] * 11U + at[2] * 37U + at[3]) % BH_MATCH_BUCKETS];
}

static uint16_t match_length(const uint8_t *at, uint16_t distance, uint16_t most) {
    const uint8_t *earlier = at - distance;
    uint16_t length = 0;
    while (distance && length < most && at[length] == earlier[length]) {
        length++;
    }
    return length;
}

/* Codes the bytes at the cursor as a literal, or as a length and a distance. Returns the number of tokens. */
static uint8_t next_data(bh_deflate_t *deflate, token_t tokens[2]) {
    const uint16_t start = deflate->cursor;
    const uint16_t left = (uint16_t)(deflate->size - start);
    const uint8_t *at = deflate->block + start;
    uint16_t length = 0;
    uint16_t distance = deflate->last_distance; /* in a table, the next match is most often one row up again */
    if (left >= SHORTEST_MATCH) {
        const uint16_t most = left < LONGEST_MATCH ? left : LONGEST_MATCH;
        const uint16_t hashed_distance = (uint16_t)(start - *bucket(deflate, at));
        const uint16_t hashed_length = match_length(at, hashed_distance, most);
        length = match_length(at, distance, most);
        if (hashed_length > length + 1) {
            length = hashed_length;
            distance = hashed_distance;
        }
    }
    const bool matched = length >= SHORTEST_MATCH;
    deflate->cursor = (uint16_t)(start + (matched ? length : 1));
    for (uint16_t i = start; i < deflate->cursor && i + SHORTEST_MATCH <= deflate->size; i++) {
        *bucket(deflate, deflate->block + i) = i;
    }
    if (!matched) {
        tokens[0] = (token_t){&deflate->codes[*at], 0, 0};
        return 1;
    }
    deflate->last_distance = distance;
    split(&tokens[0], deflate->codes + FIRST_LENGTH, (uint16_t)(length - 3), 2);
    split(&tokens[1], deflate->codes + BH_LITERAL_SYMBOLS, (uint16_t)(distance - 1), 1);
    return 2;
}

static void rewind_data(bh_deflate_t *deflate) {
    deflate->cursor = 0;
    deflate->last_distance = 0;
    memset(deflate->latest, 0, sizeof deflate->latest);
}

static uint16_t listed_count(const bh_deflate_t *deflate) {
    return (uint16_t)(deflate->literal_count + deflate->distance_count);
}

/* The header lists the literals' code lengths and then the distances', as one row. */
static uint8_t listed_bits(const bh_deflate_t *deflate, uint16_t i) {
    return code_bits(deflate->codes[i < deflate->literal_count ? i : i - deflate->literal_count + BH_LITERAL_SYMBOLS]);
}

static token_t next_length(bh_deflate_t *deflate) {
    uint16_t zeros = 0;
    while (zeros < 138 && deflate->cursor + zeros < listed_count(deflate) &&
           !listed_bits(deflate, (uint16_t)(deflate->cursor + zeros))) {
        zeros++;
    }
    if (zeros < 3) {
        return (token_t){&deflate->header_codes[listed_bits(deflate, deflate->cursor++)], 0, 0};
    }
    deflate->cursor = (uint16_t)(deflate->cursor + zeros);
    if (zeros < 11) {
        return (token_t){&deflate->header_codes[FEW_ZEROS], (uint16_t)(zeros - 3), 3};
    }
    return (token_t){&deflate->header_codes[MANY_ZEROS], (uint16_t)(zeros - 11), 7};
}

/* Inflaters take only complete codes, which need two symbols. Returns how many were made up, with a count of one. */
static uint8_t ensure_two_symbols(uint16_t *entries, uint8_t symbols) {
    uint8_t used = 0;
    uint8_t added = 0;
    for (uint8_t i = 0; i < symbols; i++) {
        used = (uint8_t)(used + (entries[i] > 0));
    }
    for (uint8_t i = 0; used + added < 2; i++) {
        if (!entries[i]) {
            entries[i] = 1;
            added++;
        }
    }
    return added;
}

/* Huffman's method needs a tree in memory. This starts from Shannon's lengths, the least with count * 2^length >=
 * total, and gives the unused code space to the symbols that rounding hurt most. */
static void choose_lengths(uint16_t *entries, uint16_t symbols) {
    uint16_t total = 0;
    uint16_t unused = 1U << VALUE_BITS;
    for (uint16_t i = 0; i < symbols; i++) {
        total = (uint16_t)(total + entries[i]);
    }
    for (uint16_t i = 0; i < symbols; i++) {
        if (entries[i]) {
            for (uint16_t scaled = entries[i]; scaled < total; scaled = (uint16_t)(scaled << 1)) {
                entries[i] = (uint16_t)(entries[i] + ONE_BIT_LONGER);
            }
            unused = (uint16_t)(unused - (ONE_BIT_LONGER >> code_bits(entries[i])));
        }
    }
    for (uint16_t bar = (uint16_t)(2 * total); unused;) {
        bar = (uint16_t)(bar - (bar > total ? bar / 16 + 1 : (bar + 1) / 2));
        for (uint16_t i = 0; i < symbols; i++) {
            const uint8_t bits = code_bits(entries[i]);
            if (bits > 1 && (entries[i] & VALUE_MASK) << bits >= bar && ONE_BIT_LONGER >> bits <= unused) {
                entries[i] = (uint16_t)(entries[i] - ONE_BIT_LONGER);
                unused = (uint16_t)(unused - (ONE_BIT_LONGER >> bits));
            }
        }
    }
}

/* Replaces counts with canonical codes, reversed since they are sent from their top bit. Returns the bits that the
 * counted symbols take. */
static uint16_t assign_codes(uint16_t *entries, uint16_t symbols) {
    uint16_t next[VALUE_BITS + 1] = {0};
    uint16_t total_bits = 0;
    for (uint16_t i = 0; i < symbols; i++) {
        next[code_bits(entries[i])]++;
    }
    uint16_t first = 0;
    for (uint8_t bits = 1; bits <= VALUE_BITS; bits++) {
        const uint16_t count = next[bits];
        next[bits] = first;
        first = (uint16_t)((first + count) << 1);
    }
    for (uint16_t i = 0; i < symbols; i++) {
        const uint8_t bits = code_bits(entries[i]);
        uint16_t code = next[bits]++;
        uint16_t reversed = 0;
        for (uint8_t bit = 0; bit < bits; bit++, code >>= 1) {
            reversed = (uint16_t)(reversed << 1 | (code & 1));
        }
        total_bits = (uint16_t)(total_bits + bits * (entries[i] & VALUE_MASK));
        entries[i] = (uint16_t)((entries[i] & ~VALUE_MASK) | reversed);
    }
    return total_bits;
}

static uint16_t used_symbols(const uint16_t *entries, uint16_t symbols) {
    while (!entries[symbols - 1]) {
        symbols--;
    }
    return symbols;
}

static void rewind_output(bh_deflate_t *deflate) {
    deflate->stage = STAGE_COUNTS;
    deflate->written = 0;
    deflate->pending_bits = 0;
    memset(deflate->pending, 0, sizeof deflate->pending);
}

/* Returns the bits of the block's symbols. */
static uint16_t plan_data(bh_deflate_t *deflate) {
    uint16_t *distances = deflate->codes + BH_LITERAL_SYMBOLS;
    uint16_t bits = 0;
    memset(deflate->codes, 0, sizeof deflate->codes);
    deflate->codes[END_OF_BLOCK] = 1;
    for (rewind_data(deflate); deflate->cursor < deflate->size;) {
        token_t tokens[2];
        for (uint8_t i = next_data(deflate, tokens); i-- > 0;) {
            ++*tokens[i].entry;
            bits = (uint16_t)(bits + tokens[i].extra_bits);
        }
    }
    const uint8_t unsent_bits = ensure_two_symbols(distances, BH_DISTANCE_SYMBOLS);
    choose_lengths(deflate->codes, BH_LITERAL_SYMBOLS);
    choose_lengths(distances, BH_DISTANCE_SYMBOLS);
    deflate->literal_count = used_symbols(deflate->codes, BH_LITERAL_SYMBOLS);
    deflate->distance_count = used_symbols(distances, BH_DISTANCE_SYMBOLS);
    return (uint16_t)(bits + assign_codes(deflate->codes, BH_LITERAL_SYMBOLS) +
                      assign_codes(distances, BH_DISTANCE_SYMBOLS) - unsent_bits);
}

static void plan_header(bh_deflate_t *deflate) {
    uint16_t total = 0;
    memset(deflate->header_codes, 0, sizeof deflate->header_codes);
    for (deflate->cursor = 0; deflate->cursor < listed_count(deflate); total++) {
        ++*next_length(deflate).entry;
    }
    for (uint8_t i = 0; i < BH_HEADER_SYMBOLS; i++) { /* these codes have at most 7 bits, so none may be too rare */
        deflate->header_codes[i] = (uint16_t)(deflate->header_codes[i] + (deflate->header_codes[i] ? total / 64 : 0));
    }
    ensure_two_symbols(deflate->header_codes, BH_HEADER_SYMBOLS);
    choose_lengths(deflate->header_codes, BH_HEADER_SYMBOLS);
    assign_codes(deflate->header_codes, BH_HEADER_SYMBOLS);
}

static void put_bits(bh_deflate_t *deflate, uint16_t value, uint8_t bits) {
    uint8_t *at = deflate->pending + deflate->pending_bits / 8;
    const uint32_t shifted = (uint32_t)value << deflate->pending_bits % 8;
    at[0] |= (uint8_t)shifted;
    at[1] = (uint8_t)(shifted >> 8);
    at[2] = (uint8_t)(shifted >> 16);
    deflate->pending_bits = (uint8_t)(deflate->pending_bits + bits);
}

static void put_token(bh_deflate_t *deflate, const token_t *token) {
    put_bits(deflate, *token->entry & VALUE_MASK, code_bits(*token->entry));
    if (token->extra_bits) {
        put_bits(deflate, token->extra, token->extra_bits);
    }
}

static void next_stage(bh_deflate_t *deflate) {
    deflate->stage++;
    rewind_data(deflate);
}

/* Adds at most 38 bits to `pending`. */
static void put_next(bh_deflate_t *deflate) {
    token_t tokens[2] = {{&deflate->codes[END_OF_BLOCK], 0, 0}, {0, 0, 0}};
    if (deflate->stage == STAGE_DATA) {
        if (deflate->cursor == deflate->size) {
            deflate->stage = STAGE_DONE;
        } else if (next_data(deflate, tokens) == 2) {
            put_token(deflate, &tokens[0]);
            tokens[0] = tokens[1];
        }
        put_token(deflate, &tokens[0]);
    } else if (deflate->stage == STAGE_LENGTHS) {
        tokens[0] = next_length(deflate);
        put_token(deflate, &tokens[0]);
        if (deflate->cursor == listed_count(deflate)) {
            next_stage(deflate);
        }
    } else if (deflate->stage == STAGE_HEADER_CODES) {
        put_bits(deflate, code_bits(deflate->header_codes[BH_ROM8(HEADER_ORDER[deflate->cursor])]), 3);
        if (++deflate->cursor == BH_HEADER_SYMBOLS) {
            next_stage(deflate);
        }
    } else if (deflate->stage == STAGE_COUNTS) {
        put_bits(deflate, 5, 3); /* the last block, with codes of its own */
        put_bits(deflate, (uint16_t)(deflate->literal_count - FIRST_LENGTH), 5);
        put_bits(deflate, (uint16_t)(deflate->distance_count - 1), 5);
        put_bits(deflate, BH_HEADER_SYMBOLS - 4, 4);
        next_stage(deflate);
    } else {
        put_bits(deflate, 0, 8);
    }
}

uint16_t bh_deflate_plan(bh_deflate_t *deflate, uint16_t size) {
    deflate->size = size;
    uint16_t bits = plan_data(deflate);
    plan_header(deflate);
    for (rewind_output(deflate); deflate->stage != STAGE_DATA; deflate->pending_bits = 0) {
        put_next(deflate);
        bits = (uint16_t)(bits + deflate->pending_bits);
    }
    rewind_output(deflate);
    const uint16_t packed_size = (uint16_t)((bits + 7U) / 8);
    return packed_size < size ? packed_size : 0;
}

void bh_deflate_read(bh_deflate_t *deflate, uint16_t offset, uint8_t *data, uint16_t size) {
    if (offset < deflate->written) {
        rewind_output(deflate);
    }
    for (const uint16_t end = (uint16_t)(offset + size); deflate->written < end; deflate->written++) {
        while (deflate->pending_bits < 8) {
            put_next(deflate);
        }
        if (deflate->written >= offset) {
            *data++ = deflate->pending[0];
        }
        deflate->pending_bits = (uint8_t)(deflate->pending_bits - 8);
        for (uint8_t i = 0; i <= deflate->pending_bits / 8; i++) {
            deflate->pending[i] = deflate->pending[i + 1];
        }
    }
}
