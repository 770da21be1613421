#include "offers.h"

#include <string.h>

#include "bytes.h"

BH_NO_INLINE static uint32_t air_bytes(const bh_record_t *record) {
    const uint32_t size = record->version_size - record->base_size;
    return size / 100 * record->packed_percent + (size % 100 * record->packed_percent + 99) / 100;
}

static void close_gap(bh_offers_t *offers, uint16_t index) {
    offers->length--;
    memmove(offers->slots + index, offers->slots + index + 1, (size_t)(offers->length - index) * sizeof(uint16_t));
}

/* Handles only rise, so closing a gap that is not at the start gives every file a new one. */
static void make_room(bh_offers_t *offers) {
    if (offers->slots[0] == BH_NO_SLOT) {
        close_gap(offers, 0);
        offers->first_handle++;
        offers->fixed--;
        return;
    }
    uint16_t kept = 0;
    for (uint16_t i = 0; i < offers->length; i++) {
        if (offers->slots[i] != BH_NO_SLOT) {
            offers->slots[kept++] = offers->slots[i];
        }
    }
    offers->first_handle += offers->fixed;
    offers->length = kept;
    offers->fixed = 0;
}

BH_NO_INLINE static bool goes_before(const bh_offers_t *offers, const bh_record_t *record, uint16_t index) {
    bh_record_t other;
    if (bh_record_load(offers->config, offers->slots[index], &other) != BH_LOADED) {
        return false;
    }
    if (record->version_size != other.version_size) {
        return record->version_size < other.version_size;
    }
    return strcmp(record->name, other.name) < 0;
}

void bh_offers_add(bh_offers_t *offers, uint16_t slot, const bh_record_t *record) {
    if (offers->length == offers->config->max_files) {
        make_room(offers);
    }
    uint16_t low = offers->fixed;
    for (uint16_t high = offers->length; low < high;) {
        const uint16_t middle = (uint16_t)(low + (high - low) / 2);
        if (goes_before(offers, record, middle)) {
            high = middle;
        } else {
            low = (uint16_t)(middle + 1);
        }
    }
    memmove(offers->slots + low + 1, offers->slots + low, (size_t)(offers->length - low) * sizeof(uint16_t));
    offers->slots[low] = slot;
    offers->length++;
    offers->files++;
    bh_wide_add(&offers->size_bytes, record->version_size);
    bh_wide_add(&offers->air_bytes, air_bytes(record));
}

void bh_offers_remove(bh_offers_t *offers, uint16_t slot, const bh_record_t *record) {
    uint16_t index = 0;
    while (offers->slots[index] != slot) {
        index++;
    }
    if (index < offers->fixed) {
        offers->slots[index] = BH_NO_SLOT;
    } else {
        close_gap(offers, index);
    }
    if (--offers->files == 0) {
        memset(&offers->size_bytes, 0, sizeof offers->size_bytes);
        offers->air_bytes = offers->size_bytes;
    } else if (record) {
        bh_wide_subtract(&offers->size_bytes, record->version_size);
        bh_wide_subtract(&offers->air_bytes, air_bytes(record));
    }
}

uint16_t bh_offers_slot(const bh_offers_t *offers, uint32_t handle) {
    const uint32_t index = handle - offers->first_handle;
    return handle >= offers->first_handle && index < offers->length ? offers->slots[index] : BH_NO_SLOT;
}

bool bh_offers_seek(const bh_offers_t *offers, uint32_t *handle) {
    for (uint32_t index = bh_minus(*handle, offers->first_handle); index < offers->length; index++) {
        if (offers->slots[index] != BH_NO_SLOT) {
            *handle = offers->first_handle + index;
            return true;
        }
    }
    return false;
}
