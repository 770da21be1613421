#include "inbox.h"

#include <string.h>

#include "bytes.h"
#include "crc32.h"

uint32_t bh_inbox_bytes(const buoyhawk_config_t *config) { return config->key ? config->inbox_bytes : 0; }

bool bh_inbox_settle(const buoyhawk_config_t *config, bh_header_t *header) {
    if (!header->unnamed[0] || !config->inbox_bytes) {
        return true;
    }
    const bool named = config->name_parcel(config->context, header->unnamed);
    if (!named) {
        memmove(header->parcels[0], header->parcels[1], sizeof header->parcels - sizeof header->parcels[0]);
        header->parcel_count--;
    }
    header->unnamed[0] = 0;
    return bh_header_save(config, header) && named;
}

static bool was_delivered(const bh_header_t *header, const uint8_t *id) {
    for (uint8_t i = 0; i < header->parcel_count; i++) {
        if (!memcmp(header->parcels[i], id, BH_PARCEL_ID_BYTES)) {
            return true;
        }
    }
    return false;
}

static bool is_fit_name(const uint8_t *name, size_t size) {
    for (size_t i = 0; i < size; i++) {
        const uint8_t lower = name[i] | 0x20;
        const bool plain = (lower >= 'a' && lower <= 'z') || (name[i] >= '0' && name[i] <= '9');
        if (!plain && name[i] != '-' && name[i] != '_' && (name[i] != '.' || i == 0)) {
            return false;
        }
    }
    return size >= 1 && size <= BH_PARCEL_NAME_BYTES;
}

static bool deliver(const buoyhawk_config_t *config, bh_header_t *header, const bh_parcel_t *parcel) {
    memmove(header->parcels[1], header->parcels[0], sizeof header->parcels - sizeof header->parcels[0]);
    memcpy(header->parcels[0], parcel->id, BH_PARCEL_ID_BYTES);
    header->parcel_count = (uint8_t)(header->parcel_count + (header->parcel_count < BH_REMEMBERED_PARCELS));
    memset(header->unnamed, 0, sizeof header->unnamed);
    memcpy(header->unnamed, parcel->name, parcel->name_bytes);
    return bh_header_save(config, header) && bh_inbox_settle(config, header);
}

static bool is_held(const bh_inbox_t *inbox, const bh_parcel_t *parcel) {
    return !memcmp(inbox->id, parcel->id, sizeof inbox->id);
}

BH_NO_INLINE static bh_parcel_state_t take_part(bh_inbox_t *inbox, const buoyhawk_config_t *config,
                                                const bh_parcel_t *parcel, bh_header_t *header) {
    if (!bh_inbox_bytes(config) || !bh_header_load(config, header) || !bh_inbox_settle(config, header)) {
        return BH_PARCEL_REFUSED;
    }
    if (was_delivered(header, parcel->id)) {
        return BH_PARCEL_DELIVERED;
    }
    if (bh_plus(parcel->offset, (uint32_t)parcel->size) > config->inbox_bytes ||
        (parcel->name && !is_fit_name(parcel->name, parcel->name_bytes))) {
        return BH_PARCEL_REFUSED;
    }
    if (!parcel->offset && (!inbox->held_bytes || !is_held(inbox, parcel))) {
        memset(inbox, 0, sizeof *inbox);
        memcpy(inbox->id, parcel->id, sizeof inbox->id);
    }
    if (!is_held(inbox, parcel) || parcel->offset != inbox->held_bytes) {
        return BH_PARCEL_UNFINISHED;
    }
    if (!config->write_parcel(config->context, parcel->offset, parcel->data, parcel->size)) {
        return BH_PARCEL_REFUSED;
    }
    inbox->crc = bh_crc32(inbox->crc, parcel->data, parcel->size);
    inbox->held_bytes = parcel->name ? 0 : parcel->offset + (uint32_t)parcel->size;
    if (!parcel->name || inbox->crc != parcel->crc) {
        return BH_PARCEL_UNFINISHED;
    }
    return deliver(config, header, parcel) ? BH_PARCEL_DELIVERED : BH_PARCEL_REFUSED;
}

BH_NO_INLINE void bh_inbox_take(bh_inbox_t *inbox, const buoyhawk_config_t *config, const bh_parcel_t *parcel,
                                bh_receipt_t *receipt) {
    bh_header_t header;
    receipt->state = take_part(inbox, config, parcel, &header);
    if (receipt->state == BH_PARCEL_REFUSED) {
        inbox->held_bytes = 0;
    }
    receipt->held_bytes = receipt->state == BH_PARCEL_UNFINISHED && is_held(inbox, parcel) ? inbox->held_bytes : 0;
}
