#include "msgpack.h"

#include <string.h>

enum {
    FIXMAP = 0x80,
    FIXARRAY = 0x90,
    FIXSTR = 0xA0,
    NIL = 0xC0,
    NEVER_USED = 0xC1,
    FALSE_VALUE = 0xC2,
    BIN8 = 0xC4,
    EXT8 = 0xC7,
    FLOAT32 = 0xCA,
    UINT8 = 0xCC,
    UINT64 = 0xCF,
    INT8 = 0xD0,
    FIXEXT1 = 0xD4,
    STR8 = 0xD9,
    ARRAY16 = 0xDC,
    MAP16 = 0xDE,
    NEGATIVE_FIXINT = 0xE0
};

bool bh_require(bh_reader_t *reader, bool condition) {
    if (!condition) {
        reader->failed = true;
    }
    return !reader->failed;
}

static size_t left(const bh_reader_t *reader) { return (size_t)(reader->end - reader->at); }

/* A big-endian number of up to four bytes. */
static uint32_t take(bh_reader_t *reader, uint8_t size) {
    uint32_t value = 0;
    if (bh_require(reader, size <= left(reader))) {
        while (size--) {
            value = value << 8 | *reader->at++;
        }
    }
    return value;
}

static uint8_t take_byte(bh_reader_t *reader) { return (uint8_t)take(reader, 1); }

/* The types of a family are numbered in order, and each has a field twice as wide as the one before. */
BH_NO_INLINE static uint8_t width(uint8_t type, uint8_t narrowest) { return (uint8_t)(1U << (type - narrowest)); }

void bh_read_wide(bh_reader_t *reader, uint8_t bits, bh_wide_t *value) {
    const uint8_t type = take_byte(reader);
    const uint8_t size = width(type & 3, 0);
    value->high = 0;
    value->low = type;
    if (type >= FIXMAP) {
        bh_require(reader, type >= UINT8 && type < FIXEXT1 && left(reader) && (type < INT8 || *reader->at < 0x80));
        value->high = take(reader, size & 8 ? 4 : 0);
        value->low = take(reader, size & 8 ? 4 : size);
    }
    bh_require(reader, value->high < ((uint32_t)1 << (bits - 32)) + !value->low);
}

uint32_t bh_read_uint(bh_reader_t *reader, uint32_t most) {
    bh_wide_t value;
    bh_read_wide(reader, 32, &value);
    bh_require(reader, !value.high && value.low <= most);
    return value.low;
}

uint32_t bh_read_clipped(bh_reader_t *reader, uint8_t bits) {
    bh_wide_t value;
    bh_read_wide(reader, bits, &value);
    return value.high ? UINT32_MAX : value.low;
}

/* A count of bytes or of elements, which cannot be more than the bytes that are left. */
static size_t take_length(bh_reader_t *reader, uint8_t size) {
    const uint32_t length = take(reader, size);
    return bh_require(reader, length <= left(reader)) ? (size_t)length : 0;
}

size_t bh_read_array(bh_reader_t *reader, size_t least, size_t most) {
    const uint8_t type = take_byte(reader);
    size_t count = type & 15U;
    if (type == ARRAY16 || type == ARRAY16 + 1) {
        count = take_length(reader, width(type, ARRAY16 - 1));
    } else {
        bh_require(reader, (type & 0xF0) == FIXARRAY);
    }
    return bh_require(reader, count >= least && count <= most) ? count : 0;
}

const uint8_t *bh_read_bin(bh_reader_t *reader, size_t *size) {
    const uint8_t type = take_byte(reader);
    *size = bh_require(reader, type >= BIN8 && type < EXT8) ? take_length(reader, width(type, BIN8)) : 0;
    reader->at += *size;
    return reader->at - *size;
}

bool bh_read_bool(bh_reader_t *reader) {
    const uint8_t type = take_byte(reader);
    return bh_require(reader, (type & 0xFE) == FALSE_VALUE) && type != FALSE_VALUE;
}

bool bh_read_nil(bh_reader_t *reader) {
    const bool found = left(reader) && *reader->at == NIL;
    reader->at += found;
    return found;
}

/* The bytes that follow the head of a value which holds no others. */
static size_t payload_bytes(bh_reader_t *reader, uint8_t type) {
    if (type < FIXMAP || type >= NEGATIVE_FIXINT) {
        return 0;
    }
    if (type < NIL) {
        return type & 31U;
    }
    if (type < BIN8) {
        bh_require(reader, type != NEVER_USED);
        return 0;
    }
    if (type < EXT8) {
        return take_length(reader, width(type, BIN8));
    }
    if (type < FLOAT32) {
        return 1 + take_length(reader, width(type, EXT8));
    }
    if (type < FIXEXT1) {
        return width(type & 3, 0); /* floats and integers alike */
    }
    return type < STR8 ? 1U + width(type, FIXEXT1) : take_length(reader, width(type, STR8));
}

void bh_read_past(bh_reader_t *reader, size_t count) {
    while (count && bh_require(reader, count <= left(reader))) {
        const uint8_t type = take_byte(reader);
        const bool is_short = type >= FIXMAP && type < FIXSTR;
        count--;
        if (is_short || (type >= ARRAY16 && type < NEGATIVE_FIXINT)) {
            const size_t entries = is_short ? type & 15U : take_length(reader, type & 1 ? 4 : 2);
            count += type < FIXARRAY || type >= MAP16 ? 2 * entries : entries;
        } else {
            const size_t size = payload_bytes(reader, type);
            reader->at += bh_require(reader, size <= left(reader)) ? size : 0;
        }
    }
}

uint8_t *bh_write_space(bh_writer_t *writer, size_t size) {
    writer->size += size;
    return writer->data && writer->size <= writer->room ? writer->data + (writer->size - size) : NULL;
}

static void put(bh_writer_t *writer, uint8_t type, uint32_t value, uint8_t size) {
    uint8_t *at = bh_write_space(writer, 1U + size);
    if (at) {
        for (*at = type; size; value >>= 8) {
            at[size--] = (uint8_t)value;
        }
    }
}

static void put_byte(bh_writer_t *writer, uint8_t byte) { put(writer, byte, 0, 0); }

/* Which type of a family is the narrowest to hold `magnitude`. */
static uint8_t rank_of(uint32_t magnitude) {
    if (magnitude > 0xFFFFU) {
        return 2;
    }
    return magnitude > 0xFFU;
}

static void put_ranked(bh_writer_t *writer, uint8_t family, uint8_t rank, uint32_t value) {
    put(writer, (uint8_t)(family + rank), value, width(rank, 0));
}

void bh_write_nil(bh_writer_t *writer) { put_byte(writer, NIL); }

void bh_write_uint(bh_writer_t *writer, uint32_t value) {
    if (value < FIXMAP) {
        put_byte(writer, (uint8_t)value);
    } else {
        put_ranked(writer, UINT8, rank_of(value), value);
    }
}

void bh_write_wide(bh_writer_t *writer, const bh_wide_t *value) {
    if (value->high) {
        put(writer, UINT64, value->high, 4);
        put(writer, (uint8_t)(value->low >> 24), value->low, 3);
    } else {
        bh_write_uint(writer, value->low);
    }
}

void bh_write_int(bh_writer_t *writer, int32_t value) {
    const uint32_t bits = (uint32_t)value;
    if (value >= 0) {
        bh_write_uint(writer, bits);
    } else if (value >= -32) {
        put_byte(writer, (uint8_t)bits);
    } else {
        put_ranked(writer, INT8, rank_of(~bits << 1), bits);
    }
}

void bh_write_array(bh_writer_t *writer, size_t count) {
    if (count < 16) {
        put_byte(writer, (uint8_t)(FIXARRAY | count));
    } else {
        put(writer, ARRAY16, (uint32_t)count, 2);
    }
}

uint8_t *bh_write_bin(bh_writer_t *writer, const void *data, size_t size) {
    put_ranked(writer, BIN8, size > 0xFFU, (uint32_t)size);
    uint8_t *at = bh_write_space(writer, size);
    if (at && data) {
        memcpy(at, data, size);
    }
    return at;
}
