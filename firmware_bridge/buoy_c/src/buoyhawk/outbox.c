#include "outbox.h"

#include <string.h>

#include "bytes.h"
#include "crc32.h"

#define QUIET_MS 3000UL   /* after this long, the aircraft is not waiting for this buoy */
#define VISIT_MS 120000UL /* after this long, it has left */
#define SURVEY_EVERY_MS 3600000UL
#define RETRY_MS 30000UL
#define SHORTEST_BASE_BYTES 1024U
#define STEPS_IN_A_ROW 256U /* for one file: a large one neither holds up the rest, nor starts afresh after a cut */

enum {
    USED = 0x01,     /* the ledger has a record here. One whose file has left is kept in case it comes back longer. */
    PRESENT = 0x02,  /* its file is in the outbox, as far as is known */
    SEEN = 0x04,     /* by the survey in progress */
    CHORE = 0x08,    /* it is to be hashed or audited */
    OFFERED = 0x10,  /* it has a handle */
    WITHHELD = 0x20, /* it is neither delivered nor fit to offer */
    ONE_VERDICT = 0x40,
    VERDICT = 0xC0 /* a bh_verdict_t that is not in the ledger yet */
};

static bool is_visited(const bh_outbox_t *outbox) { return outbox->silent_ms < VISIT_MS; }

static uint8_t name_hash(const char *name) { return (uint8_t)bh_crc32(0, name, strlen(name)); }

static void mark(bh_outbox_t *outbox, uint16_t slot, uint8_t flags, bool on) {
    uint8_t *all = &outbox->slots[slot].flags;
    *all = (uint8_t)(on ? *all | flags : *all & ~flags);
}

static uint16_t after(const bh_outbox_t *outbox, uint16_t slot) {
    return slot + 1U < outbox->config->max_files ? (uint16_t)(slot + 1) : 0;
}

/* The first slot from `start`, going round, that has any of `flags`; or with `!any`, that has none. */
static uint16_t search(const bh_outbox_t *outbox, uint16_t start, uint8_t flags, bool any) {
    uint16_t slot = start;
    do {
        if (((outbox->slots[slot].flags & flags) != 0) == any) {
            return slot;
        }
        slot = after(outbox, slot);
    } while (slot != start);
    return BH_NO_SLOT;
}

static void withdraw(bh_outbox_t *outbox, uint16_t slot, const bh_record_t *record) {
    if (outbox->slots[slot].flags & OFFERED) {
        mark(outbox, slot, OFFERED, false);
        bh_offers_remove(&outbox->offers, slot, record);
    }
}

/* A file is not as it was listed. */
static void survey_next(bh_outbox_t *outbox) {
    outbox->survey_in_ms = 0;
    outbox->in_round = false;
}

static void retry_later(bh_outbox_t *outbox) { bh_limit(&outbox->survey_in_ms, RETRY_MS); }

/* After a storage error. The ledger may be behind, but that is no worse than after a power cut. */
static void put_off(bh_outbox_t *outbox, uint16_t slot, const bh_record_t *record) {
    withdraw(outbox, slot, record);
    mark(outbox, slot, CHORE, false);
    mark(outbox, slot, WITHHELD, true);
    retry_later(outbox);
}

static bool load(bh_outbox_t *outbox, uint16_t slot, bh_record_t *record) {
    const bh_loaded_t loaded = bh_record_load(outbox->config, slot, record);
    if (loaded != BH_LOADED) {
        put_off(outbox, slot, NULL);
        mark(outbox, slot, USED | PRESENT | SEEN, loaded == BH_UNREADABLE);
    }
    return loaded == BH_LOADED;
}

BH_NO_INLINE static void withdraw_unloaded(bh_outbox_t *outbox, uint16_t slot) {
    bh_record_t record;
    if (outbox->slots[slot].flags & OFFERED && load(outbox, slot, &record)) {
        withdraw(outbox, slot, &record);
    }
}

/* While the aircraft is here, an offer stands, and a log that keeps growing must let it go. */
static bool may_hash(const bh_outbox_t *outbox, uint16_t slot) {
    const bh_record_t *record = outbox->record;
    const bool delivered_twice = record->visit == outbox->visit && record->deliveries >= 2;
    return !is_visited(outbox) || !(outbox->slots[slot].flags & OFFERED || delivered_twice);
}

/* Brings a slot into line with its record, which is as the ledger has it. */
static void classify(bh_outbox_t *outbox, uint16_t slot) {
    const bh_record_t *record = outbox->record;
    const bool outdated = !(record->flags & BH_HASHED) || record->version_size != record->listed_size;
    const bool present = !(record->flags & BH_RELEASED);
    mark(outbox, slot, present ? USED | PRESENT : USED, true);
    if (record->flags == BH_HASHED && !(outbox->slots[slot].flags & (OFFERED | VERDICT))) {
        mark(outbox, slot, OFFERED, true);
        bh_offers_add(&outbox->offers, slot, record);
    }
    mark(outbox, slot, WITHHELD, !(outbox->slots[slot].flags & OFFERED) && !(record->flags & BH_DELIVERED));
    mark(outbox, slot, CHORE, present && (record->flags & BH_AUDIT || (outdated && may_hash(outbox, slot))));
    outbox->has_chores = true;
}

static void commit(bh_outbox_t *outbox, uint16_t slot) {
    if (bh_record_save(outbox->config, slot, outbox->record)) {
        classify(outbox, slot);
    } else {
        put_off(outbox, slot, outbox->record);
    }
}

static void restart(bh_outbox_t *outbox, uint16_t slot) {
    withdraw(outbox, slot, outbox->record);
    bh_digest_restart(outbox->record);
}

/* Verdicts */

static void note_delivery(bh_outbox_t *outbox) {
    bh_record_t *record = outbox->record;
    record->flags |= BH_DELIVERED;
    record->deliveries = record->visit == outbox->visit && record->deliveries ? 2 : 1;
    record->visit = outbox->visit;
    memcpy(record->base_sha256, record->version_sha256, BH_BASE_SHA_BYTES);
    bh_digest_set_base(record, record->version_size < SHORTEST_BASE_BYTES ? 0 : record->version_size);
}

static void record_verdict(bh_outbox_t *outbox, uint16_t slot) {
    bh_record_t *record = outbox->record;
    const uint8_t verdict = outbox->slots[slot].flags / ONE_VERDICT;
    mark(outbox, slot, VERDICT, false);
    if (!load(outbox, slot, record)) {
        return;
    }
    if (verdict == BH_STORED) {
        note_delivery(outbox);
    }
    if (verdict == BH_MISMATCHED) {
        bh_digest_restart(record);
    } else {
        bh_digest_begin_audit(record);
    }
    if (verdict != BH_STORED) {
        survey_next(outbox);
    }
    commit(outbox, slot);
}

/* Surveys */

/* Loads the file's record, and returns its slot. Files are mostly listed in the order in which they were last time. */
static uint16_t find(bh_outbox_t *outbox, const char *name, bool *failed) {
    const uint8_t hash = name_hash(name);
    uint16_t slot = outbox->survey_cursor;
    do {
        if (outbox->slots[slot].flags & USED && outbox->slots[slot].name_hash == hash) {
            if (!load(outbox, slot, outbox->record)) {
                *failed |= outbox->slots[slot].flags & USED;
            } else if (!strcmp(outbox->record->name, name)) {
                return slot;
            }
        }
        slot = after(outbox, slot);
    } while (slot != outbox->survey_cursor);
    return BH_NO_SLOT;
}

BH_NO_INLINE static void take_listing(bh_record_t *record, const buoyhawk_file_t *file) {
    record->listed_size = file->size;
    record->listed_stamp = file->stamp;
    memcpy(record->name, file->name, sizeof record->name);
}

static uint16_t admit(bh_outbox_t *outbox, const buoyhawk_file_t *file) {
    uint16_t slot = search(outbox, outbox->reuse_cursor, USED, false);
    if (slot == BH_NO_SLOT) {
        slot = search(outbox, outbox->reuse_cursor, PRESENT, false);
    }
    if (slot == BH_NO_SLOT) {
        outbox->crowded = true;
        outbox->unfit_so_far++;
        return slot;
    }
    outbox->reuse_cursor = after(outbox, slot);
    outbox->slots[slot].name_hash = name_hash(file->name);
    outbox->slots[slot].flags = USED | PRESENT | SEEN;
    take_listing(outbox->record, file);
    bh_digest_restart(outbox->record);
    commit(outbox, slot);
    return slot;
}

/* The hashed bytes seem to be as they were. Returns whether the record has changed. */
static bool note_listing(bh_outbox_t *outbox, const buoyhawk_file_t *file) {
    bh_record_t *record = outbox->record;
    const bool grown = file->size > record->listed_size;
    const bool touched = file->size != record->listed_size || file->stamp != record->listed_stamp;
    const bool returned = record->flags & BH_RELEASED;
    const bool kept = outbox->release_again && !touched && record->flags == (BH_HASHED | BH_DELIVERED);
    if (returned && !grown) { /* it was put back to be sent again */
        bh_digest_restart(record);
    } else if (grown ? record->hashed <= BUOYHAWK_REREAD_BYTES && !(record->flags & BH_AUDIT) : touched || kept) {
        bh_digest_begin_audit(record);
    }
    record->flags &= (uint8_t)~BH_RELEASED;
    return touched || returned || kept;
}

static void note(bh_outbox_t *outbox, uint16_t slot, const buoyhawk_file_t *file) {
    bh_record_t *record = outbox->record;
    const bool shrunk = file->size < record->hashed;
    uint32_t sample_crc = 0;
    mark(outbox, slot, PRESENT | SEEN, true);
    if (!shrunk && !bh_digest_sample(&outbox->digest, &sample_crc)) {
        put_off(outbox, slot, record);
        return;
    }
    if (shrunk || sample_crc != record->sample_crc) {
        restart(outbox, slot);
    } else if (!note_listing(outbox, file)) {
        classify(outbox, slot);
        return;
    }
    take_listing(record, file);
    commit(outbox, slot);
}

static void end_survey(bh_outbox_t *outbox, bool whole) {
    for (uint16_t slot = 0; slot < outbox->config->max_files; slot++) {
        if (whole && !(outbox->slots[slot].flags & SEEN)) {
            withdraw_unloaded(outbox, slot);
            mark(outbox, slot, PRESENT | CHORE | WITHHELD, false);
        }
    }
    if (!whole) {
        outbox->unfit_so_far++;
        retry_later(outbox);
    } else if (outbox->crowded && search(outbox, 0, PRESENT, false) != BH_NO_SLOT) {
        outbox->survey_in_ms = 0;
    }
    outbox->unfit_files = outbox->unfit_so_far;
    outbox->chore_cursor = 0;
    outbox->in_round = true;
    outbox->surveying = false;
    outbox->surveyed = true;
    outbox->release_again = false;
}

BH_NO_INLINE static void survey_one(bh_outbox_t *outbox) {
    const buoyhawk_config_t *config = outbox->config;
    const bool rewind = !outbox->surveying;
    buoyhawk_file_t file;
    if (rewind) {
        outbox->surveying = true;
        outbox->survey_in_ms = SURVEY_EVERY_MS;
        outbox->unfit_so_far = 0;
        outbox->crowded = false;
        for (uint16_t slot = 0; slot < config->max_files; slot++) {
            mark(outbox, slot, SEEN, false);
        }
    }
    memset(&file, 0, sizeof file);
    const buoyhawk_list_t listed = config->list(config->context, rewind, &file);
    if (listed != BUOYHAWK_LIST_FILE && listed != BUOYHAWK_LIST_UNFIT) {
        end_survey(outbox, listed == BUOYHAWK_LIST_END);
        return;
    }
    if (listed == BUOYHAWK_LIST_UNFIT || !file.name[0] || !memchr(file.name, 0, sizeof file.name)) {
        outbox->unfit_so_far++;
        return;
    }
    bool failed = false;
    uint16_t slot = find(outbox, file.name, &failed);
    if (slot != BH_NO_SLOT) {
        note(outbox, slot, &file);
    } else if (!failed) {
        slot = admit(outbox, &file);
    }
    if (slot != BH_NO_SLOT) {
        outbox->survey_cursor = after(outbox, slot);
    }
}

/* Chores */

/* Its bytes have just been audited, and the file must have no more than those. */
BH_NO_INLINE static void release(bh_outbox_t *outbox, uint16_t slot) {
    const buoyhawk_config_t *config = outbox->config;
    bh_record_t *record = outbox->record;
    uint8_t next = 0;
    if (!config->release || !(record->flags & BH_DELIVERED) || record->listed_size != record->version_size) {
        return;
    }
    if (config->read(config->context, record->name, record->version_size, &next, 1)) {
        outbox->survey_in_ms = 0;
    } else if (config->release(config->context, record->name, record->version_size)) {
        record->flags |= BH_RELEASED;
        mark(outbox, slot, PRESENT, false);
        if (outbox->crowded) {
            outbox->survey_in_ms = 0;
        }
    }
}

/* Saves the work in progress. */
static void unload(bh_outbox_t *outbox) {
    const uint16_t slot = outbox->loaded;
    outbox->loaded = BH_NO_SLOT;
    if (bh_digest_sample(&outbox->digest, &outbox->record->sample_crc)) {
        commit(outbox, slot);
    } else {
        put_off(outbox, slot, outbox->record);
    }
}

static void audit_step(bh_outbox_t *outbox, uint16_t slot, bh_step_t step) {
    if (step == BH_STEP_DIFFERS) {
        restart(outbox, slot);
        survey_next(outbox);
    } else {
        outbox->record->flags &= (uint8_t)~BH_AUDIT;
        release(outbox, slot);
    }
    outbox->loaded = BH_NO_SLOT;
    commit(outbox, slot);
}

static void chore_step(bh_outbox_t *outbox) {
    const uint16_t slot = outbox->loaded;
    const bool auditing = outbox->record->flags & BH_AUDIT;
    if (outbox->steps++ == STEPS_IN_A_ROW || !(auditing || may_hash(outbox, slot))) {
        unload(outbox);
        return;
    }
    const bh_step_t step = auditing ? bh_digest_audit(&outbox->digest) : bh_digest_hash(&outbox->digest);
    if (step == BH_STEP_UNREADABLE) {
        outbox->loaded = BH_NO_SLOT;
        withdraw_unloaded(outbox, slot);
        put_off(outbox, slot, NULL);
    } else if (step != BH_STEP_MORE && auditing) {
        audit_step(outbox, slot, step);
    } else if (step != BH_STEP_MORE) {
        withdraw_unloaded(outbox, slot);
        unload(outbox);
    }
}

static void begin_chore(bh_outbox_t *outbox) {
    const uint16_t slot = search(outbox, outbox->chore_cursor % outbox->config->max_files, CHORE, true);
    outbox->has_chores = slot != BH_NO_SLOT;
    if (outbox->in_round && (!outbox->has_chores || slot < outbox->chore_cursor)) {
        outbox->in_round = false;
    } else if (outbox->has_chores && load(outbox, slot, outbox->record)) {
        outbox->chore_cursor = (uint16_t)(slot + 1);
        outbox->loaded = slot;
        outbox->steps = 0;
        memset(&outbox->digest.estimate, 0, sizeof outbox->digest.estimate);
    }
}

uint32_t bh_outbox_tend(bh_outbox_t *outbox) {
    const bool survey_due = outbox->surveying || (!outbox->survey_in_ms && !outbox->in_round);
    if (!outbox->has_verdicts && !survey_due && !outbox->has_chores && !outbox->in_round) {
        return is_visited(outbox) ? bh_min(outbox->survey_in_ms, VISIT_MS - outbox->silent_ms) : outbox->survey_in_ms;
    }
    if (!outbox->has_verdicts && outbox->surveyed && outbox->offers.files && outbox->quiet_in_ms) {
        return outbox->quiet_in_ms;
    }
    if (outbox->loaded != BH_NO_SLOT) {
        if (outbox->has_verdicts || survey_due) {
            unload(outbox);
        } else {
            chore_step(outbox);
        }
    } else if (outbox->has_verdicts) {
        const uint16_t slot = search(outbox, 0, VERDICT, true);
        outbox->has_verdicts = slot != BH_NO_SLOT;
        if (outbox->has_verdicts) {
            record_verdict(outbox, slot);
        }
    } else if (survey_due) {
        survey_one(outbox);
    } else {
        begin_chore(outbox);
    }
    if (outbox->owed != BH_NO_SLOT && !(outbox->slots[outbox->owed].flags & (CHORE | VERDICT))) {
        outbox->owed = BH_NO_SLOT;
    }
    return 0;
}

bool bh_outbox_start(bh_outbox_t *outbox, const buoyhawk_config_t *config, bh_deflate_t *deflate, uint16_t *table) {
    bh_record_t *record = &outbox->digest.record;
    outbox->config = config;
    outbox->record = record;
    outbox->digest.config = config;
    outbox->digest.deflate = deflate;
    outbox->offers.config = config;
    outbox->offers.slots = table;
    outbox->slots = (bh_slot_t *)(table + config->max_files);
    outbox->silent_ms = VISIT_MS;
    outbox->loaded = BH_NO_SLOT;
    outbox->owed = BH_NO_SLOT;
    for (uint16_t slot = 0; slot < config->max_files; slot++) {
        const bh_loaded_t loaded = bh_record_load(config, slot, record);
        if (loaded == BH_UNREADABLE) {
            return false;
        }
        if (loaded == BH_LOADED) {
            outbox->slots[slot].name_hash = name_hash(record->name);
            outbox->slots[slot].flags = USED | PRESENT;
            outbox->visit = (uint8_t)bh_max(outbox->visit, record->visit);
        }
    }
    return true;
}

void bh_outbox_advance(bh_outbox_t *outbox, uint32_t elapsed_ms) {
    const bool was_visited = is_visited(outbox);
    bh_count_up(&outbox->silent_ms, elapsed_ms);
    bh_count_down(&outbox->quiet_in_ms, elapsed_ms);
    bh_count_down(&outbox->survey_in_ms, elapsed_ms);
    if (was_visited && !is_visited(outbox)) {
        outbox->survey_in_ms = 0;
        outbox->release_again = outbox->config->release != NULL;
    }
}

void bh_outbox_polled(bh_outbox_t *outbox, bool greeting) {
    outbox->quiet_in_ms = QUIET_MS;
    outbox->offers.fixed = outbox->offers.length;
    if (!greeting) {
        outbox->visit = (uint8_t)(outbox->visit + !is_visited(outbox));
        outbox->silent_ms = 0;
    }
}

void bh_outbox_judge(bh_outbox_t *outbox, uint32_t handle, bh_verdict_t verdict) {
    const uint16_t slot = bh_offers_slot(&outbox->offers, handle);
    const uint32_t before_bytes = outbox->offers.size_bytes.low;
    if (slot == BH_NO_SLOT) {
        return;
    }
    withdraw_unloaded(outbox, slot);
    mark(outbox, slot, (uint8_t)(verdict * ONE_VERDICT | (verdict == BH_STORED ? 0 : WITHHELD)), true);
    outbox->has_verdicts = true;
    const uint32_t size_bytes = before_bytes - outbox->offers.size_bytes.low;
    if (verdict != BH_STORED && outbox->owed == BH_NO_SLOT && size_bytes <= BUOYHAWK_REREAD_BYTES) {
        outbox->owed = slot;
        outbox->owed_bytes = size_bytes;
    }
}

bool bh_outbox_offer(bh_outbox_t *outbox, uint32_t handle, bh_record_t *record) {
    const uint16_t slot = bh_offers_slot(&outbox->offers, handle);
    return slot != BH_NO_SLOT && load(outbox, slot, record);
}

void bh_outbox_backlog(const bh_outbox_t *outbox, bh_backlog_t *backlog) {
    const bool owing = outbox->owed != BH_NO_SLOT;
    uint16_t withheld_files = 0;
    backlog->size_bytes = outbox->offers.size_bytes;
    backlog->air_bytes = outbox->offers.air_bytes;
    if (owing) {
        bh_wide_add(&backlog->size_bytes, outbox->owed_bytes);
        bh_wide_add(&backlog->air_bytes, outbox->owed_bytes);
    }
    backlog->files = (uint32_t)outbox->offers.files + owing + !outbox->surveyed; /* unread is not empty */
    for (uint16_t slot = 0; slot < outbox->config->max_files; slot++) {
        if (outbox->slots[slot].flags & WITHHELD && slot != outbox->owed) {
            withheld_files++;
        }
    }
    backlog->skipped_files = (uint32_t)outbox->unfit_files + withheld_files;
    backlog->first_handle = 0;
    bh_offers_seek(&outbox->offers, &backlog->first_handle);
}
