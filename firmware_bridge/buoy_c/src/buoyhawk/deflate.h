/* A DEFLATE (RFC 1951) encoder for one small block, which never holds its output.
 *
 * A first pass counts symbols, and gives the codes and the packed size. A second finds the same matches again, and
 * writes as many bytes as are asked for. Reading on from where it stopped costs nothing more. */
#ifndef BUOYHAWK_DEFLATE_H
#define BUOYHAWK_DEFLATE_H

#include <stdint.h>

#define BH_BLOCK_BYTES 2048U

#define BH_LITERAL_SYMBOLS 286U /* bytes, the end of the block, and lengths */
#define BH_DISTANCE_SYMBOLS 22U /* as far as a block reaches */
#define BH_HEADER_SYMBOLS 19U
#define BH_MATCH_BUCKETS 128U

typedef struct {
    uint16_t size;
    uint16_t literal_count; /* of the symbols that the header gives lengths for */
    uint16_t distance_count;
    uint16_t cursor; /* through the header's items, and then through the block */
    uint16_t last_distance;
    uint16_t written; /* bytes that have left `pending` */
    uint8_t stage;
    uint8_t pending_bits;
    uint8_t pending[8];
    /* Each has a code's length in its top four bits. Below is the symbol's count, which the code then replaces. */
    uint16_t header_codes[BH_HEADER_SYMBOLS];
    uint16_t codes[BH_LITERAL_SYMBOLS + BH_DISTANCE_SYMBOLS];
    uint16_t latest[BH_MATCH_BUCKETS]; /* where four bytes with each hash were last seen */
    uint8_t block[BH_BLOCK_BYTES];
} bh_deflate_t;

/* Prepares the first `size` bytes of `block`. Returns their packed size, or 0 if they do not shrink. */
uint16_t bh_deflate_plan(bh_deflate_t *deflate, uint16_t size);

/* Part of the packed form, which must lie within its size. */
void bh_deflate_read(bh_deflate_t *deflate, uint16_t offset, uint8_t *data, uint16_t size);

#endif
