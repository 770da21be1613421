/* A frame's tag: keyed BLAKE2b (RFC 7693), with the salt and personalisation of the BLAKE2 paper. */
#ifndef BUOYHAWK_BLAKE2B_H
#define BUOYHAWK_BLAKE2B_H

#include <stddef.h>
#include <stdint.h>

#define BH_KEY_BYTES 32U
#define BH_TAG_BYTES 12U

/* `salt` is 8 bytes, or NULL for none. `size` is under 65,000. */
void bh_blake2b_tag(const uint8_t key[BH_KEY_BYTES], const uint8_t *salt, const uint8_t *data, size_t size,
                    uint8_t tag[BH_TAG_BYTES]);

#endif
