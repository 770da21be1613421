/* A file's life: it is found by a survey, hashed, offered, stored by the aircraft, audited and released. */
#ifndef BUOYHAWK_OUTBOX_H
#define BUOYHAWK_OUTBOX_H

#include "digest.h"
#include "offers.h"

/* What is kept in RAM of each record in the ledger. */
typedef struct {
    uint8_t name_hash;
    uint8_t flags;
} bh_slot_t;

typedef enum { BH_STORED = 1, BH_MISMATCHED, BH_READ_FAILED } bh_verdict_t;

typedef struct {
    bh_wide_t size_bytes;
    bh_wide_t air_bytes;
    uint32_t files;
    uint32_t skipped_files;
    uint32_t first_handle;
} bh_backlog_t;

typedef struct {
    const buoyhawk_config_t *config;
    bh_record_t *record; /* the digest's */
    bh_slot_t *slots;
    uint32_t silent_ms;    /* since the last poll that was obeyed */
    uint32_t quiet_in_ms;  /* until the aircraft can no longer be waiting for an answer */
    uint32_t survey_in_ms; /* until the next survey */
    uint32_t owed_bytes;
    uint16_t owed;   /* the slot of a short file that the aircraft wants hashed again, or BH_NO_SLOT */
    uint16_t loaded; /* the slot whose record `digest` is working on, or BH_NO_SLOT */
    uint16_t steps;  /* since it was loaded */
    uint16_t survey_cursor;
    uint16_t reuse_cursor;
    uint16_t chore_cursor;
    uint16_t unfit_files; /* by the last whole survey */
    uint16_t unfit_so_far;
    uint8_t visit;
    bool surveying;
    bool surveyed; /* since the start */
    bool crowded;  /* a file has found no slot */
    bool in_round; /* each chore has a turn before the next survey, however often the logger asks for one */
    bool has_verdicts;
    bool has_chores;
    bool release_again; /* the next survey offers kept files to `release` once more */
    bh_offers_t offers;
    bh_digest_t digest;
} bh_outbox_t;

/* `outbox` and `table`, of four bytes for each file, are all zeros. False if the ledger cannot be read. */
bool bh_outbox_start(bh_outbox_t *outbox, const buoyhawk_config_t *config, bh_deflate_t *deflate, uint16_t *table);

void bh_outbox_advance(bh_outbox_t *outbox, uint32_t elapsed_ms);

/* The aircraft may now be told of any offer. A greeting, which anyone can replay, does not make a visit. */
void bh_outbox_polled(bh_outbox_t *outbox, bool greeting);

/* Withdraws an offer. All that is slow follows in `bh_outbox_tend`. */
void bh_outbox_judge(bh_outbox_t *outbox, uint32_t handle, bh_verdict_t verdict);

/* False if it is not on offer, or its record has been lost. */
bool bh_outbox_offer(bh_outbox_t *outbox, uint32_t handle, bh_record_t *record);

void bh_outbox_backlog(const bh_outbox_t *outbox, bh_backlog_t *backlog);

/* One step of work, between turns. Returns the milliseconds until there is more. */
uint32_t bh_outbox_tend(bh_outbox_t *outbox);

#endif
