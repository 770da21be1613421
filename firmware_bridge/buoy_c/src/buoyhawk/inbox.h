/* Parcels from the aircraft. Recording a parcel's id in the ledger is what delivers it; it is then given its name. */
#ifndef BUOYHAWK_INBOX_H
#define BUOYHAWK_INBOX_H

#include "ledger.h"
#include "poll.h"

typedef enum { BH_PARCEL_UNFINISHED, BH_PARCEL_DELIVERED, BH_PARCEL_REFUSED, BH_NO_PARCEL } bh_parcel_state_t;

typedef struct {
    uint32_t held_bytes;
    bh_parcel_state_t state;
} bh_receipt_t;

/* The parcel that is arriving. All zeros is none. */
typedef struct {
    uint8_t id[BH_PARCEL_ID_BYTES];
    uint32_t held_bytes;
    uint32_t crc;
} bh_inbox_t;

/* The largest parcel that is taken. */
uint32_t bh_inbox_bytes(const buoyhawk_config_t *config);

/* Names the parcel that `header` has recorded, if that is still to do, and saves the header. A parcel that cannot be
 * named is struck out, so that the aircraft can bring it again. False if anything failed. */
bool bh_inbox_settle(const buoyhawk_config_t *config, bh_header_t *header);

void bh_inbox_take(bh_inbox_t *inbox, const buoyhawk_config_t *config, const bh_parcel_t *parcel,
                   bh_receipt_t *receipt);

#endif
