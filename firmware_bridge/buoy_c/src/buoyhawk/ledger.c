#include "ledger.h"

#include <string.h>

#include "bytes.h"
#include "crc32.h"

#define SECTOR_BYTES 512U
#define FORMAT 0x62680001UL /* seeds each checksum, so that another layout reads as blank */

BH_STATIC_ASSERT(records_fit, sizeof(bh_record_t) <= BUOYHAWK_LEDGER_BYTES(1) - BUOYHAWK_LEDGER_BYTES(0));
BH_STATIC_ASSERT(names_fit, BUOYHAWK_NAME_BYTES % 4 == 0 && BUOYHAWK_NAME_BYTES >= 64 && BUOYHAWK_NAME_BYTES <= 1028);

static uint32_t checksum(const void *item, size_t size) {
    return bh_crc32(FORMAT, (const uint8_t *)item + sizeof(uint32_t), size - sizeof(uint32_t));
}

static bh_loaded_t load_copy(const buoyhawk_config_t *config, uint8_t copy, bh_header_t *header) {
    if (!config->load(config->context, (uint32_t)copy * SECTOR_BYTES, (uint8_t *)header, sizeof *header)) {
        return BH_UNREADABLE;
    }
    const bool sound = header->check == checksum(header, sizeof *header) && header->saves % 2 == copy;
    header->unnamed[BH_PARCEL_NAME_BYTES] = 0;
    return sound && header->parcel_count <= BH_REMEMBERED_PARCELS ? BH_LOADED : BH_BLANK;
}

bool bh_header_load(const buoyhawk_config_t *config, bh_header_t *header) {
    const bh_loaded_t even = load_copy(config, 0, header);
    const uint32_t even_saves = even == BH_LOADED ? header->saves : 0;
    const bh_loaded_t odd = load_copy(config, 1, header);
    if (even == BH_UNREADABLE || odd == BH_UNREADABLE) {
        return false;
    }
    if (even == BH_BLANK && odd == BH_BLANK) {
        memset(header, 0, sizeof *header);
        return true;
    }
    if ((odd == BH_BLANK || header->saves < even_saves) && load_copy(config, 0, header) != BH_LOADED) {
        return false;
    }
    header->saves++;
    return true;
}

bool bh_header_save(const buoyhawk_config_t *config, bh_header_t *header) {
    header->check = checksum(header, sizeof *header);
    if (!config->save(config->context, header->saves % 2 * SECTOR_BYTES, (const uint8_t *)header, sizeof *header)) {
        return false;
    }
    header->saves++;
    return true;
}

/* A record ends with its name's zero. */
static size_t record_bytes(const bh_record_t *record) { return offsetof(bh_record_t, name) + strlen(record->name) + 1; }

bh_loaded_t bh_record_load(const buoyhawk_config_t *config, uint16_t slot, bh_record_t *record) {
    if (!config->load(config->context, BUOYHAWK_LEDGER_BYTES(slot), (uint8_t *)record, sizeof *record)) {
        return BH_UNREADABLE;
    }
    record->name[BUOYHAWK_NAME_BYTES - 1] = 0;
    return record->name[0] && record->check == checksum(record, record_bytes(record)) ? BH_LOADED : BH_BLANK;
}

bool bh_record_save(const buoyhawk_config_t *config, uint16_t slot, bh_record_t *record) {
    const size_t size = record_bytes(record);
    record->check = checksum(record, size);
    return config->save(config->context, BUOYHAWK_LEDGER_BYTES(slot), (const uint8_t *)record, size);
}
