/* What outlasts a power cut: a header, and a record for each file.
 *
 * Each has a checksum. A torn record is forgotten, and its file hashed again. The header must not be forgotten, so it
 * has two copies, each in its own sector, and the older is the one written. Integers are in the processor's order. */
#ifndef BUOYHAWK_LEDGER_H
#define BUOYHAWK_LEDGER_H

#include "../buoyhawk.h"
#include "sha256.h"

#define BH_PARCEL_ID_BYTES 8U
#define BH_PARCEL_NAME_BYTES 64U
#define BH_REMEMBERED_PARCELS 9U /* the wire format promises 8, and the latest may be struck out */
#define BH_BASE_SHA_BYTES 8U

typedef struct {
    uint32_t check;
    uint32_t saves; /* before this one; it never repeats */
    uint8_t parcel_count;
    uint8_t parcels[BH_REMEMBERED_PARCELS][BH_PARCEL_ID_BYTES]; /* the latest first */
    char unnamed[BH_PARCEL_NAME_BYTES + 3];                     /* the latest's name, until it has been given it */
} bh_header_t;

enum {
    BH_HASHED = 1,    /* it has a version to offer */
    BH_DELIVERED = 2, /* the aircraft has stored that version */
    BH_AUDIT = 4,     /* the hashed bytes are to be read again, and compared with `crc` */
    BH_RELEASED = 8
};

/* The version is what is offered; hashing may run ahead of it. The base is the last version that was delivered, if that
 * is long enough to be worth a tail. Here and elsewhere numbers go first, since an AVR reaches only 64 bytes cheaply.
 */
typedef struct {
    uint32_t check;
    uint8_t flags;
    uint8_t packed_percent;
    uint8_t visit;      /* the low byte of the number of the visit in which it was last delivered */
    uint8_t deliveries; /* in that visit */
    uint32_t version_size;
    uint32_t base_size;
    uint32_t hashed;      /* how far the whole file's hash has come */
    uint32_t tail_hashed; /* and the tail's, which begins at `base_size` */
    uint32_t crc;         /* of the hashed bytes */
    uint32_t sample_crc;  /* of the first and last of them */
    uint32_t audited;
    uint32_t audited_crc;
    uint32_t listed_size;
    uint32_t listed_stamp;
    uint8_t base_sha256[BH_BASE_SHA_BYTES];
    uint8_t version_sha256[BH_SHA256_BYTES];
    uint8_t tail_sha256[BH_SHA256_BYTES];
    uint32_t state[8]; /* of each hash, after its last whole block */
    uint32_t tail_state[8];
    char name[BUOYHAWK_NAME_BYTES];
} bh_record_t;

typedef enum { BH_LOADED, BH_BLANK, BH_UNREADABLE } bh_loaded_t;

/* Gives the header that is to be saved next. False on a storage error. */
bool bh_header_load(const buoyhawk_config_t *config, bh_header_t *header);

/* On success, `header` is again the one to be saved next. */
bool bh_header_save(const buoyhawk_config_t *config, bh_header_t *header);

bh_loaded_t bh_record_load(const buoyhawk_config_t *config, uint16_t slot, bh_record_t *record);
bool bh_record_save(const buoyhawk_config_t *config, uint16_t slot, bh_record_t *record);

#endif
