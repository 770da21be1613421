/* Which files are on offer, under which handles, and what they add up to. The rest of an offer is in the ledger. */
#ifndef BUOYHAWK_OFFERS_H
#define BUOYHAWK_OFFERS_H

#include "bytes.h"
#include "ledger.h"

#define BH_NO_SLOT 0xFFFFU

typedef struct {
    const buoyhawk_config_t *config;
    uint16_t *slots; /* the ledger's slot for each handle from `first_handle`, or BH_NO_SLOT; room for `max_files` */
    uint16_t length;
    uint16_t fixed; /* the aircraft may know this many of those handles; the rest are kept in order of size */
    uint16_t files;
    uint32_t first_handle;
    bh_wide_t size_bytes;
    bh_wide_t air_bytes;
} bh_offers_t;

/* The record must be in the ledger, and not on offer. */
void bh_offers_add(bh_offers_t *offers, uint16_t slot, const bh_record_t *record);

/* `record` is as it was added, or NULL if that is lost: the totals are then too high until nothing is on offer. */
void bh_offers_remove(bh_offers_t *offers, uint16_t slot, const bh_record_t *record);

/* BH_NO_SLOT if it is not on offer. */
uint16_t bh_offers_slot(const bh_offers_t *offers, uint32_t handle);

/* Raises `handle` to the next that is on offer. False if there is none. */
bool bh_offers_seek(const bh_offers_t *offers, uint32_t *handle);

#endif
