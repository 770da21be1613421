/* A libFuzzer target. Its input is a script of what happens to a buoy: noise, calls from an aircraft that has the key,
 * time, a logger that changes files, a card that fails or is overwritten, and restarts.
 *
 * Besides the sanitizers' checks: no answer passes its budget, no callback is asked for what is out of bounds, and the
 * agent always comes to rest. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../extras/linux/nmea.h"
#include "../extras/linux/packets.h"
#include "buoyhawk.h"
#include "buoyhawk/bytes.h"
#include "buoyhawk/frame.h"
#include "buoyhawk/poll.h"

#define FILES 5U
#define MAX_FILES 4U
#define FILE_BYTES 2600U
#define INBOX_BYTES 300U
#define MOST_STEPS 5000U
#define MOST_EVENTS 24U

#define CHECK(condition) ((condition) ? (void)0 : fail(#condition))

enum { NOISE, POLL, KNOCK, STEP, WAIT, WRITE_FILE, FAIL_CARD, SPOIL_LEDGER, RESTART, OTHER_PORTS, EVENTS };

static const uint8_t KEY[32] = {1, 2, 3};
static const buoyhawk_window_t WINDOWS[] = {{1380, 60}};

static struct {
    uint8_t files[FILES][FILE_BYTES];
    uint32_t sizes[FILES];
    bool present[FILES];
    uint8_t ledger[BUOYHAWK_LEDGER_BYTES(MAX_FILES)];
    uint32_t scratch_bytes;
    uint32_t failures; /* a bit for each of the next calls */
    uint8_t next_listed;
    uint32_t now_ms;
    uint32_t budget_bytes; /* what is left of it */
    buoyhawk_config_t config;
    buoyhawk_t *buoy;
    uint8_t memory[BUOYHAWK_MEMORY_BYTES(MAX_FILES)];
} world;

__attribute__((noreturn)) static void fail(const char *condition) {
    (void)fprintf(stderr, "not so: %s\n", condition);
    abort();
}

static bool works(void) {
    const bool failed = world.failures & 1;
    world.failures >>= 1;
    return !failed;
}

static buoyhawk_list_t list(void *context, bool rewind, buoyhawk_file_t *file) {
    (void)context;
    for (uint8_t i = rewind ? 0 : world.next_listed; i < FILES; i++) {
        if (world.present[i]) {
            world.next_listed = (uint8_t)(i + 1);
            file->size = world.sizes[i];
            memset(file->name, 'a' + i, i == 1 ? BUOYHAWK_NAME_BYTES - 1 : 1);
            return works() ? BUOYHAWK_LIST_FILE : BUOYHAWK_LIST_FAILED;
        }
    }
    return BUOYHAWK_LIST_END;
}

static size_t index_of(const char *name) {
    CHECK(name[0] >= 'a' && name[0] < (char)('a' + FILES));
    return (size_t)(name[0] - 'a');
}

static int read_file(void *context, const char *name, uint32_t offset, uint8_t *data, size_t size) {
    const size_t i = index_of(name);
    const uint32_t count = bh_min((uint32_t)size, bh_minus(world.sizes[i], offset));
    (void)context;
    CHECK(size <= 2048);
    memcpy(data, world.files[i] + bh_min(offset, FILE_BYTES), count);
    return works() && world.present[i] ? (int)count : -1;
}

static bool release(void *context, const char *name, uint32_t size) {
    const size_t i = index_of(name);
    (void)context;
    CHECK(world.present[i] && size >= world.sizes[i]);
    world.present[i] = !works();
    return !world.present[i];
}

static bool load(void *context, uint32_t offset, uint8_t *data, size_t size) {
    (void)context;
    CHECK(offset + size <= sizeof world.ledger);
    memcpy(data, world.ledger + offset, size);
    return works();
}

static bool save(void *context, uint32_t offset, const uint8_t *data, size_t size) {
    const bool saved = works();
    (void)context;
    CHECK(offset + size <= sizeof world.ledger);
    memcpy(world.ledger + offset, data, saved ? size : size / 2);
    return saved;
}

static bool write_parcel(void *context, uint32_t offset, const uint8_t *data, size_t size) {
    (void)context;
    (void)data;
    CHECK((!offset || offset == world.scratch_bytes) && offset + size <= INBOX_BYTES);
    world.scratch_bytes = offset + (uint32_t)size;
    return works();
}

static bool name_parcel(void *context, const char *name) {
    (void)context;
    CHECK(name[0] && name[0] != '.' && !strchr(name, '/') && strlen(name) <= 64);
    return works();
}

static void step(unsigned most) {
    for (unsigned count = 0; count < most; count++) {
        const buoyhawk_action_t action = buoyhawk_step(world.buoy, world.now_ms);
        CHECK(action.size <= world.budget_bytes && !(action.size && action.radio_sleep_ms));
        world.budget_bytes -= (uint32_t)action.size;
        if (action.wait_ms) {
            return;
        }
        count -= count && action.size; /* an answer is bounded by its budget */
    }
    CHECK(most < MOST_STEPS);
}

/* The session is the entropy at the first start, and is then the fuzzer's to find. */
static void start(void) {
    world.failures = 0;
    CHECK(buoyhawk_start(&world.buoy, world.memory, sizeof world.memory, &world.config, world.now_ms) == BUOYHAWK_OK);
    CHECK(buoyhawk_set_position(world.buoy, -900000000, 1800000000, 0, world.now_ms));
    buoyhawk_set_utc(world.buoy, world.now_ms, world.now_ms);
}

static void call(bh_kind_t kind, const uint8_t *message, size_t size) {
    const bh_address_t address = {world.config.key, world.config.id, 0, {0}};
    uint8_t wire[600];
    bh_frame_t frame;
    bh_poll_t poll;
    bh_frame_begin(&frame, &address, kind, wire, sizeof wire);
    memcpy(bh_write_space(&frame.message, size), message, size);
    if (buoyhawk_hear(world.buoy, wire, bh_frame_end(&frame), world.now_ms) == BUOYHAWK_HEARD_CALL) {
        bh_reader_t reader = {message, message + size, false};
        CHECK(kind == BH_KNOCK || bh_poll_read(&reader, &poll));
        world.budget_bytes = kind == BH_KNOCK ? 40 : poll.grant.budget_bytes;
    }
}

/* Straight from the fuzzer's own buffer, where the sanitizer sees a read of one byte too many. */
static void parse(const uint8_t *data, size_t size) {
    bh_reader_t reader = {data, data + size, false};
    bh_poll_t poll;
    uint16_t spread_ms = 0;
    bh_poll_read(&reader, &poll);
    CHECK(reader.at >= data && reader.at <= data + size);
    reader = (bh_reader_t){data, data + size, false};
    bh_knock_read(&reader, &spread_ms);
}

static void feed_other_ports(const uint8_t *data, size_t size) {
    static decoder_t kiss;
    static decoder_t xbee;
    nmea_t nmea = {.length = 0};
    packet_t packet;
    fix_t fix;
    double age_s = 0;
    memset(&kiss, 0, sizeof kiss);
    memset(&xbee, 0, sizeof xbee);
    for (size_t i = 0; i < size; i++) {
        CHECK(!kiss_decode(&kiss, data[i], &packet) || packet.size < size);
        CHECK(!xbee_decode(&xbee, data[i], &packet) || packet.size < size);
    }
    if (nmea_feed(&nmea, (const char *)data, size, 1.8e9, &fix, &age_s)) {
        CHECK(buoyhawk_set_position(world.buoy, fix.lat_e7, fix.lon_e7, 0, world.now_ms) && age_s >= 0);
    }
}

static void write_file(size_t i, uint32_t file_bytes, const uint8_t *pattern, size_t size) {
    world.present[i] = file_bytes % 16 != 15;
    world.sizes[i] = file_bytes % (FILE_BYTES + 1);
    for (size_t at = 0; size && at < FILE_BYTES; at++) {
        world.files[i][at] = (uint8_t)(pattern[at % size] + at / size * pattern[0]);
    }
}

static void happen(uint8_t event, const uint8_t *data, size_t size) {
    uint8_t first[4] = {0};
    memcpy(first, data, size < 4 ? size : 4);
    const uint32_t number = bh_get_le32(first);
    switch (event % EVENTS) {
    case NOISE:
        if (buoyhawk_hear(world.buoy, data, size, world.now_ms) == BUOYHAWK_HEARD_CALL) {
            world.budget_bytes = UINT32_MAX;
        }
        break;
    case POLL: call(BH_POLL, data, size); break;
    case KNOCK: call(BH_KNOCK, data, size); break;
    case STEP: step(number % 64); break;
    case WAIT:
        step(MOST_STEPS);
        world.now_ms += number;
        break;
    case WRITE_FILE:
        write_file(event / EVENTS % FILES, number & 0xFFFF, data + bh_min(2, (uint32_t)size),
                   bh_minus((uint32_t)size, 2));
        buoyhawk_files_changed(world.buoy);
        break;
    case FAIL_CARD: world.failures = number; break;
    case SPOIL_LEDGER: world.ledger[number % sizeof world.ledger] ^= event; break;
    case RESTART: start(); break;
    default: feed_other_ports(data, size); break;
    }
}

/* A byte of settings, and then events: each is its kind, a length, and that many bytes. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    const uint8_t settings = size ? data[0] : 0;
    parse(data, size);
    memset(&world, 0, sizeof world);
    world.config = (buoyhawk_config_t){
        .max_files = MAX_FILES,
        .key = settings & 1 ? KEY : NULL,
        .wake_every_ms = settings & 2 ? 120000 : 0,
        .listen_ms = settings & 2 ? 2000 : 0,
        .windows = WINDOWS,
        .window_count = settings >> 2 & 1,
        .list = list,
        .read = read_file,
        .release = release,
        .load = load,
        .save = save,
        .inbox_bytes = INBOX_BYTES,
        .write_parcel = write_parcel,
        .name_parcel = name_parcel,
    };
    start();
    for (size_t at = 1, events = 0; at + 2 <= size && events < MOST_EVENTS; events++) {
        const size_t length = bh_min(data[at + 1], (uint32_t)(size - at - 2));
        happen(data[at], data + at + 2, length);
        at += 2 + length;
    }
    step(MOST_STEPS);
    return 0;
}
