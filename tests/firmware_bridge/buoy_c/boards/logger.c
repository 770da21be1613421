/* Test firmware: a logger whose card is a table in flash, which the test supplies.
 *
 * Each file shows only its first half, and grows to its whole once that is delivered. A parcel comes back as a file.
 * The battery's millivolts are the most bytes of stack that have been used. */
#include <string.h>

#include "board.h"
#include "buoyhawk.h"
#include "buoyhawk/bytes.h"

#define MAX_FILES 64U
#define LEDGER_FILES 12U /* as many as RAM has room for here; the rest of the ledger is blank */
#define CARD_FILES 3U
#define PAINT 0xC5U

extern const uint8_t card_key[32];
extern const char *const card_names[CARD_FILES];
extern const uint16_t card_ends[CARD_FILES];
extern const uint8_t card_bytes[];

static uint8_t memory[BUOYHAWK_MEMORY_BYTES(MAX_FILES)];
static uint8_t ledger[BUOYHAWK_LEDGER_BYTES(LEDGER_FILES)];
static uint8_t halves_delivered[CARD_FILES];
static uint8_t parcel[400];
static uint16_t parcel_bytes;
static char parcel_name[BUOYHAWK_NAME_BYTES + 1];
static uint8_t next_listed;
static bool changed;

static uint8_t index_of(const char *name) {
    uint8_t i = 0;
    while (i < CARD_FILES && strcmp(card_names[i], name) != 0) {
        i++;
    }
    return i;
}

static uint16_t start_of(uint8_t i) { return i ? card_ends[i - 1] : 0; }

static uint16_t size_of(uint8_t i) {
    return i == CARD_FILES ? parcel_bytes : (uint16_t)((card_ends[i] - start_of(i)) / (halves_delivered[i] ? 1 : 2));
}

static buoyhawk_list_t list(void *context, bool rewind, buoyhawk_file_t *file) {
    const uint8_t i = rewind ? 0 : next_listed;
    (void)context;
    if (i >= CARD_FILES + (parcel_name[0] != 0)) {
        return BUOYHAWK_LIST_END;
    }
    next_listed = (uint8_t)(i + 1);
    file->size = size_of(i);
    const char *name = i == CARD_FILES ? parcel_name : card_names[i];
    memcpy(file->name, name, (size_t)bh_min((uint32_t)strlen(name), sizeof file->name));
    return BUOYHAWK_LIST_FILE;
}

static int read_file(void *context, const char *name, uint32_t offset, uint8_t *data, size_t size) {
    const uint8_t i = index_of(name);
    const uint16_t count = (uint16_t)bh_min((uint32_t)size, bh_minus(size_of(i), offset));
    (void)context;
    for (uint16_t k = 0, at = (uint16_t)offset; k < count; k++, at++) {
        data[k] = i == CARD_FILES ? parcel[at] : BH_ROM8(card_bytes[start_of(i) + at]);
    }
    return (int)count;
}

static bool release(void *context, const char *name, uint32_t size) {
    (void)context;
    (void)size;
    if (index_of(name) < CARD_FILES) {
        halves_delivered[index_of(name)] = 1;
        changed = true;
    }
    return false;
}

static bool load(void *context, uint32_t offset, uint8_t *data, size_t size) {
    (void)context;
    if (offset < sizeof ledger) {
        memcpy(data, ledger + offset, size);
    } else {
        memset(data, 0, size);
    }
    return true;
}

static bool save(void *context, uint32_t offset, const uint8_t *data, size_t size) {
    (void)context;
    if (offset < sizeof ledger) {
        memcpy(ledger + offset, data, size);
    }
    return offset < sizeof ledger;
}

static bool write_parcel(void *context, uint32_t offset, const uint8_t *data, size_t size) {
    (void)context;
    memcpy(parcel + offset, data, size);
    parcel_bytes = (uint16_t)(offset + size);
    return true;
}

static bool name_parcel(void *context, const char *name) {
    (void)context;
    memcpy(parcel_name, name, strlen(name) + 1);
    changed = true;
    return true;
}

static const buoyhawk_config_t CONFIG = {
    .id = 513,
    .max_files = MAX_FILES,
    .key = card_key,
    .entropy = {1, 2, 3, 4, 5, 6, 7, 8},
    .list = list,
    .read = read_file,
    .release = release,
    .load = load,
    .save = save,
    .inbox_bytes = sizeof parcel,
    .write_parcel = write_parcel,
    .name_parcel = name_parcel,
};

static uint16_t stack_bytes(const volatile uint8_t *top) {
    const volatile uint8_t *at = board_stack_limit();
    while (*at == PAINT) {
        at++;
    }
    return (uint16_t)(top - at);
}

static void wait_for_bytes(buoyhawk_t *buoy, uint32_t wait_ms) {
    const uint32_t began_ms = board_ms();
    uint8_t bytes[32];
    size_t size = 0;
    for (;;) {
        while (size < sizeof bytes && board_receive(&bytes[size])) {
            size++;
        }
        if (size || board_ms() - began_ms >= wait_ms) {
            break;
        }
        board_doze();
    }
    buoyhawk_hear(buoy, bytes, size, board_ms());
}

int main(void) {
    volatile uint8_t *top = board_stack_pointer();
    for (volatile uint8_t *at = board_stack_limit(); at < top - 32; at++) {
        *at = PAINT;
    }
    buoyhawk_t *buoy = NULL;
    board_start();
    if (buoyhawk_start(&buoy, memory, sizeof memory, &CONFIG, board_ms()) != BUOYHAWK_OK) {
        return 1;
    }
    buoyhawk_set_position(buoy, 637250000, -86200000, 0, board_ms());
    while (!buoyhawk_step(buoy, board_ms()).wait_ms) {
    }
    for (;;) {
        const buoyhawk_action_t action = buoyhawk_step(buoy, board_ms());
        for (size_t i = 0; i < action.size; i++) {
            board_send(action.data[i]);
        }
        if (action.wait_ms > 1000) {
            buoyhawk_set_battery(buoy, stack_bytes(top));
        }
        wait_for_bytes(buoy, action.wait_ms);
        if (changed) {
            changed = false;
            buoyhawk_files_changed(buoy);
        }
    }
}
