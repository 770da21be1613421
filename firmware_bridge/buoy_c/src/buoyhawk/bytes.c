#include "bytes.h"

BH_NO_INLINE uint32_t bh_min(uint32_t a, uint32_t b) { return a < b ? a : b; }

BH_NO_INLINE uint32_t bh_max(uint32_t a, uint32_t b) { return a > b ? a : b; }

BH_NO_INLINE uint32_t bh_plus(uint32_t a, uint32_t b) { return a > UINT32_MAX - b ? UINT32_MAX : a + b; }

#define BH_STATIC_ASSERT(name, condition) typedef char bh_assert_##name[(condition) ? 1 : -1]

BH_NO_INLINE uint32_t bh_minus(uint32_t a, uint32_t b) { return a > b ? a - b : 0; }

BH_NO_INLINE void bh_count_up(uint32_t *count, uint32_t more) { *count = bh_plus(*count, more); }

BH_NO_INLINE void bh_count_down(uint32_t *count, uint32_t less) { *count = bh_minus(*count, less); }

BH_NO_INLINE void bh_limit(uint32_t *value, uint32_t most) {
    if (*value > most) {
        *value = most;
    }
}

BH_NO_INLINE void bh_wide_add(bh_wide_t *wide, uint32_t more) {
    wide->low += more;
    if (wide->low < more) {
        wide->high++;
    }
}

BH_NO_INLINE void bh_wide_subtract(bh_wide_t *wide, uint32_t less) {
    if (wide->low < less) {
        wide->high--;
    }
    wide->low -= less;
}

uint16_t bh_get_le16(const uint8_t *at) { return (uint16_t)(at[0] | (uint16_t)at[1] << 8); }

BH_NO_INLINE uint32_t bh_get_le32(const uint8_t *at) { return bh_get_le16(at) | (uint32_t)bh_get_le16(at + 2) << 16; }

BH_NO_INLINE void bh_put_le16(uint8_t *at, uint16_t value) {
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
}

BH_NO_INLINE void bh_put_le32(uint8_t *at, uint32_t value) {
    bh_put_le16(at, (uint16_t)value);
    bh_put_le16(at + 2, (uint16_t)(value >> 16));
}
