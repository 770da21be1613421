/* As much of MessagePack as the messages use. */
#ifndef BUOYHAWK_MSGPACK_H
#define BUOYHAWK_MSGPACK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "bytes.h"

/* After its first failure a reader reads no further, so a message needs one check, at its end. */
typedef struct {
    const uint8_t *at;
    const uint8_t *end;
    bool failed;
} bh_reader_t;

/* Fails the reader unless `condition` holds. Returns whether it is still sound. */
bool bh_require(bh_reader_t *reader, bool condition);

uint32_t bh_read_uint(bh_reader_t *reader, uint32_t most);

/* An integer up to 2 to the power of `bits`, which is 32 or more. */
void bh_read_wide(bh_reader_t *reader, uint8_t bits, bh_wide_t *value);

/* The same, with UINT32_MAX for any that is larger. */
uint32_t bh_read_clipped(bh_reader_t *reader, uint8_t bits);

/* The number of elements that follow. */
size_t bh_read_array(bh_reader_t *reader, size_t least, size_t most);

/* The bytes stay where they are. */
const uint8_t *bh_read_bin(bh_reader_t *reader, size_t *size);

bool bh_read_bool(bh_reader_t *reader);

/* Passes over a nil, if that is next. */
bool bh_read_nil(bh_reader_t *reader);

/* Passes over `count` values of any type, without recursion. */
void bh_read_past(bh_reader_t *reader, size_t count);

/* A writer counts what does not fit, so one with no room measures a message. */
typedef struct {
    uint8_t *data;
    size_t room;
    size_t size;
} bh_writer_t;

/* Returns the place of `size` bytes for the caller to fill, or NULL if they do not fit. */
uint8_t *bh_write_space(bh_writer_t *writer, size_t size);

void bh_write_nil(bh_writer_t *writer);
void bh_write_uint(bh_writer_t *writer, uint32_t value);
void bh_write_wide(bh_writer_t *writer, const bh_wide_t *value);
void bh_write_int(bh_writer_t *writer, int32_t value);
void bh_write_array(bh_writer_t *writer, size_t count);

/* Returns the place of the bytes, or NULL if they do not fit. With no `data`, the caller fills it. */
uint8_t *bh_write_bin(bh_writer_t *writer, const void *data, size_t size);

#endif
