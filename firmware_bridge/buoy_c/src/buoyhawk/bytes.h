/* Integers as bytes, and constant tables, on any processor. */
#ifndef BUOYHAWK_BYTES_H
#define BUOYHAWK_BYTES_H

#include <stdint.h>

/* An AVR copies constants to RAM unless they are marked for flash, and read from there. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define BH_ROM PROGMEM
#define BH_ROM8(entry) pgm_read_byte(&(entry))
#define BH_ROM32(entry) pgm_read_dword(&(entry))
#else
#define BH_ROM
#define BH_ROM8(entry) (entry)
#define BH_ROM32(entry) (entry)
#endif

/* For a function whose large locals would swell its caller's stack frame, or whose copies would swell an AVR's code. */
#ifdef __GNUC__
#define BH_NO_INLINE __attribute__((noinline))
#else
#define BH_NO_INLINE
#endif

#define BH_STATIC_ASSERT(name, condition) typedef char bh_assert_##name[(condition) ? 1 : -1]

uint32_t bh_min(uint32_t a, uint32_t b);
uint32_t bh_max(uint32_t a, uint32_t b);

/* Sums and differences that stop at the ends of the range. */
uint32_t bh_plus(uint32_t a, uint32_t b);
uint32_t bh_minus(uint32_t a, uint32_t b);

void bh_count_up(uint32_t *count, uint32_t more);
void bh_count_down(uint32_t *count, uint32_t less);

/* Lowers `*value` to `most`, if it is more. */
void bh_limit(uint32_t *value, uint32_t most);

/* 64 bits in halves: small processors' compilers make long code of `uint64_t`. */
typedef struct {
    uint32_t low;
    uint32_t high;
} bh_wide_t;

void bh_wide_add(bh_wide_t *wide, uint32_t more);
void bh_wide_subtract(bh_wide_t *wide, uint32_t less);

uint16_t bh_get_le16(const uint8_t *at);
uint32_t bh_get_le32(const uint8_t *at);
void bh_put_le16(uint8_t *at, uint16_t value);
void bh_put_le32(uint8_t *at, uint32_t value);

#endif
