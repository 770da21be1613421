/* CRC-32 as in zlib and Ethernet. */
#ifndef BUOYHAWK_CRC32_H
#define BUOYHAWK_CRC32_H

#include <stddef.h>
#include <stdint.h>

/* `crc` is that of all earlier bytes, or 0. */
uint32_t bh_crc32(uint32_t crc, const void *data, size_t size);

#endif
