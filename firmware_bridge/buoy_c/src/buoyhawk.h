/* buoyhawk: the buoy's end of the radio link, in C99. It hands a logger's files to the aircraft.
 *
 * It has no heap, I/O, clock or global variables. The logger gives it memory, the radio's bytes, the time, and
 * callbacks for storage. It has run on Linux and on emulated processors, and never on hardware.
 *
 *     static uint8_t memory[BUOYHAWK_MEMORY_BYTES(MAX_FILES)];
 *     buoyhawk_t *buoy;
 *     if (buoyhawk_start(&buoy, memory, sizeof memory, &config, now_ms()) != BUOYHAWK_OK) ...
 *     for (;;) {
 *         buoyhawk_hear(buoy, bytes, read_radio(bytes, sizeof bytes), now_ms());
 *         const buoyhawk_action_t action = buoyhawk_step(buoy, now_ms());
 *         power_radio(action.radio_sleep_ms == 0);
 *         write_radio(action.data, action.size);
 *         wait_for_a_byte(action.wait_ms);
 *     }
 *
 * `now_ms` is any count of milliseconds that goes on while the processor sleeps. It may wrap round. Call nothing here
 * from an interrupt or from a callback.
 *
 * FILES. Every file that `list` gives is sent. Files are hashed between visits, and the hashes kept in a ledger, so the
 * aircraft does not wait for them: a file that is not hashed yet is reported as skipped. (One short file that has
 * failed its hash is hashed again at once.) A file that grows costs only its new bytes, to hash and to send. Once the
 * aircraft holds all of a file, the file is read again, and if no byte has changed it is given to `release`.
 *
 * A file is known by its name and its bytes, so a FAT card with no clock will do. One change goes unnoticed until the
 * file is next delivered: a rewrite that leaves the first and last 256 hashed bytes as they were, and either keeps both
 * size and `stamp`, or lengthens a file of over BUOYHAWK_REREAD_BYTES.
 *
 * POWER CUTS. The power may fail at any moment, and leave anything in the sectors that were being saved. That costs at
 * most some hashing, and a file sent again. A parcel is delivered whole and once, or not at all.
 */
#ifndef BUOYHAWK_H
#define BUOYHAWK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* To change these, define them alike for every file that includes this one, the library's own among them. */
#ifndef BUOYHAWK_NAME_BYTES
#define BUOYHAWK_NAME_BYTES 64 /* room for a file's name and its final zero: a multiple of 4, from 64 to 1028 */
#endif
#ifndef BUOYHAWK_REREAD_BYTES
#define BUOYHAWK_REREAD_BYTES 16384 /* up to this size, a file that has grown is compared in full with what it was */
#endif

/* The RAM and the ledger that the agent needs to keep track of this many files. */
#define BUOYHAWK_MEMORY_BYTES(max_files)                                                                               \
    (4352 + 36 * sizeof(void *) + 3 * BUOYHAWK_NAME_BYTES + 4 * (size_t)(max_files))
#define BUOYHAWK_LEDGER_BYTES(max_files) (1024 + (192 + BUOYHAWK_NAME_BYTES) * (uint32_t)(max_files))

typedef struct buoyhawk buoyhawk_t;

typedef struct {
    uint32_t size;
    uint32_t stamp;                 /* anything that changes when the file is written, such as its date; or 0 */
    char name[BUOYHAWK_NAME_BYTES]; /* as it is to be ashore, with `/` after each folder */
} buoyhawk_file_t;

typedef enum {
    BUOYHAWK_LIST_FILE,  /* `file` is filled in */
    BUOYHAWK_LIST_UNFIT, /* an entry that cannot be sent, such as one with too long a name: the aircraft counts these */
    BUOYHAWK_LIST_END,
    BUOYHAWK_LIST_FAILED
} buoyhawk_list_t;

/* Each day, in minutes after midnight UTC. It may run past midnight. */
typedef struct {
    uint16_t start_minute;
    uint16_t end_minute;
} buoyhawk_window_t;

/* It and all that it points to must last as long as the agent. Zero is each optional member's default. */
typedef struct {
    uint16_t id;        /* the buoy's id in the scenario, up to 65534 */
    uint16_t max_files; /* at least 1. Further files are reported as skipped, until others have left the list. */
    const uint8_t *key; /* the fleet key's 32 bytes. With NULL, any radio in range can collect the files. */

    /* Random bytes, or else the chip's serial number. With a count of starts from the ledger they make the session,
     * which must never repeat: a poll recorded in one session would be obeyed again. */
    uint8_t entropy[8];

    /* The radio listens for `listen_ms` in every `wake_every_ms` (optional), within the daily `windows` (optional).
     * It also listens while an aircraft is about, and when one has said that it will come. */
    uint32_t wake_every_ms;
    uint32_t listen_ms;
    const buoyhawk_window_t *windows;
    uint8_t window_count;

    void *context; /* is given to each callback. Those that return a bool return whether they succeeded. */

    /* Gives the outbox's next entry, or its first if `rewind` is set. Other callbacks come between the calls. */
    buoyhawk_list_t (*list)(void *context, bool rewind, buoyhawk_file_t *file);

    /* Reads up to 2048 bytes of a file. Returns how many, which is fewer only at the file's end, or -1. */
    int (*read)(void *context, const char *name, uint32_t offset, uint8_t *data, size_t size);

    /* Optional. The aircraft holds all `size` bytes of this file, so move it out of the outbox. Deleting it leaves the
     * only copy on an aircraft over water. Return false to keep it for now, as for a log that is still in use. */
    bool (*release)(void *context, const char *name, uint32_t size);

    /* The ledger: BUOYHAWK_LEDGER_BYTES(max_files) of a file or an EEPROM, holding anything at first. Make it at its
     * full size, so that a full card can still be collected. What is saved below BUOYHAWK_LEDGER_BYTES(0) must be
     * synced before `save` returns. */
    bool (*load)(void *context, uint32_t offset, uint8_t *data, size_t size);
    bool (*save)(void *context, uint32_t offset, const uint8_t *data, size_t size);

    /* Optional: an inbox for parcels of up to `inbox_bytes`, which needs a key. `write_parcel` appends to one scratch
     * file, which it first empties if `offset` is 0, and syncs it. `name_parcel` moves the scratch file to the inbox,
     * in place of any file of that name. After a power cut it is called again, and with no scratch file it succeeds.
     * A name is 1 to 64 letters, digits, `.`, `-` and `_`, and does not begin with `.`. */
    uint32_t inbox_bytes;
    bool (*write_parcel)(void *context, uint32_t offset, const uint8_t *data, size_t size);
    bool (*name_parcel)(void *context, const char *name);
} buoyhawk_config_t;

typedef enum {
    BUOYHAWK_OK,
    BUOYHAWK_BAD_CONFIG,   /* no `list`, `read`, `load`, `save` or `max_files`, an id of 65535, or half an inbox */
    BUOYHAWK_BAD_SCHEDULE, /* `listen_ms` is not from 1 to `wake_every_ms`, or a window is empty or not in a day */
    BUOYHAWK_BAD_KEY,      /* one byte repeated, as in a key that was never filled in */
    BUOYHAWK_NO_MEMORY,    /* less than BUOYHAWK_MEMORY_BYTES(max_files) */
    BUOYHAWK_NO_LEDGER     /* `load` or `save` failed */
} buoyhawk_status_t;

/* Makes an agent in `memory`, and sets `*buoy` to it, or to NULL on failure. There is nothing to stop or to free. */
buoyhawk_status_t buoyhawk_start(buoyhawk_t **buoy, void *memory, size_t memory_bytes, const buoyhawk_config_t *config,
                                 uint32_t now_ms);

typedef enum {
    BUOYHAWK_HEARD_NOTHING,
    BUOYHAWK_HEARD_WRONG_KEY, /* a poll for this id was refused: the aircraft has another key */
    BUOYHAWK_HEARD_CALL       /* an answer will follow; on a radio with addresses, send it to these bytes' source */
} buoyhawk_heard_t;

/* Takes bytes from the radio, in parts of any size. */
buoyhawk_heard_t buoyhawk_hear(buoyhawk_t *buoy, const uint8_t *data, size_t size, uint32_t now_ms);

typedef struct {
    const uint8_t *data;     /* write these to the radio at once, before the next call of `hear` or `step` */
    size_t size;             /* often 0 */
    uint32_t wait_ms;        /* step again after this long, or after any other call; at most an hour */
    uint32_t radio_sleep_ms; /* the radio may be off for this long; 0 if it must listen */
} buoyhawk_action_t;

/* Makes the next packet of an answer, or else does one short piece of work on the files. */
buoyhawk_action_t buoyhawk_step(buoyhawk_t *buoy, uint32_t now_ms);

/* Call it after writing to the outbox, or less often: each look reads a little of every file. The agent also looks
 * after each visit, and once an hour. */
void buoyhawk_files_changed(buoyhawk_t *buoy);

/* A fix in 10^-7 degrees, `age_ms` old, which is sent until it is 10 minutes old. False if it is not on Earth. */
bool buoyhawk_set_position(buoyhawk_t *buoy, int32_t lat_e7, int32_t lon_e7, uint32_t age_ms, uint32_t now_ms);

void buoyhawk_set_battery(buoyhawk_t *buoy, uint16_t millivolts); /* 0 if it is not known */

/* Seconds since any midnight UTC, such as Unix time. Until it is told, the agent takes no notice of `windows`. */
void buoyhawk_set_utc(buoyhawk_t *buoy, uint32_t utc_s, uint32_t now_ms);

#ifdef __cplusplus
}
#endif

#endif
