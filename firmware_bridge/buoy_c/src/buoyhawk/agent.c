/* The functions of buoyhawk.h: which calls are obeyed, and how the parts share the time. */
#include <string.h>

#include "answer.h"
#include "blake2b.h"
#include "bytes.h"
#include "crc32.h"
#include "sleep.h"

#define REMEMBERED_GREETINGS 16U
#define STRANGERS_KNOCKS 16U /* in each spell, so that no stranger can drain the battery */
#define STRANGERS_SPELL_MS 600000UL
#define LONGEST_WAIT_MS 3600000UL

struct buoyhawk {
    const buoyhawk_config_t *config;
    uint32_t now_ms;
    uint32_t strangers_spell_ms; /* what is left of it */
    uint8_t strangers_knocks;
    uint8_t next_greeting;
    bh_status_t status;
    bh_sleep_t sleep;
    bh_inbox_t inbox;
    uint32_t greetings[REMEMBERED_GREETINGS]; /* the CRC of each one's nonce */
    bh_answer_t answer;
    bh_outbox_t outbox;
    bh_deframer_t deframer;
    bh_deflate_t deflate;
};

typedef struct {
    char before;
    buoyhawk_t buoy;
} alignment_t;

#define ALIGNMENT offsetof(alignment_t, buoy)

BH_STATIC_ASSERT(memory_suffices, sizeof(buoyhawk_t) + ALIGNMENT - 1 <= BUOYHAWK_MEMORY_BYTES(0));

static bool is_one_byte_repeated(const uint8_t *key) { return !memcmp(key, key + 1, BH_KEY_BYTES - 1); }

static buoyhawk_status_t check(const buoyhawk_config_t *config) {
    if (!config || !config->list || !config->read || !config->load || !config->save || !config->max_files ||
        config->id == UINT16_MAX || (config->inbox_bytes && !(config->write_parcel && config->name_parcel))) {
        return BUOYHAWK_BAD_CONFIG;
    }
    if (config->key && is_one_byte_repeated(config->key)) {
        return BUOYHAWK_BAD_KEY;
    }
    return bh_schedule_is_sound(config) ? BUOYHAWK_OK : BUOYHAWK_BAD_SCHEDULE;
}

/* The count of saves is spread over all the bytes, where a little entropy is unlikely to cancel it. */
BH_NO_INLINE static bool begin_session(buoyhawk_t *buoy) {
    const buoyhawk_config_t *config = buoy->config;
    bh_header_t header;
    if (!bh_header_load(config, &header)) {
        return false;
    }
    bh_put_le32(buoy->status.session, bh_get_le32(config->entropy) + header.saves * (uint32_t)0x9E3779B9);
    bh_put_le32(buoy->status.session + 4, bh_get_le32(config->entropy + 4) + header.saves * (uint32_t)0x6A09E667);
    if (!bh_header_save(config, &header)) {
        return false;
    }
    (void)bh_inbox_settle(config, &header); /* the outbox is served even if the inbox is broken */
    return true;
}

buoyhawk_status_t buoyhawk_start(buoyhawk_t **buoy, void *memory, size_t memory_bytes, const buoyhawk_config_t *config,
                                 uint32_t now_ms) {
    const buoyhawk_status_t status = check(config);
    *buoy = NULL;
    if (status != BUOYHAWK_OK) {
        return status;
    }
    if (!memory || memory_bytes < BUOYHAWK_MEMORY_BYTES(0) ||
        (memory_bytes - BUOYHAWK_MEMORY_BYTES(0)) / 4 < config->max_files) {
        return BUOYHAWK_NO_MEMORY;
    }
    memset(memory, 0, BUOYHAWK_MEMORY_BYTES(config->max_files));
    buoyhawk_t *made = (void *)((uint8_t *)memory + (ALIGNMENT - (uintptr_t)memory % ALIGNMENT) % ALIGNMENT);
    made->config = config;
    made->now_ms = now_ms;
    made->status.fix_age_ms = UINT32_MAX;
    made->answer.status = &made->status;
    made->answer.outbox = &made->outbox;
    made->answer.address.key = config->key;
    made->answer.address.buoy_id = config->id;
    if (!begin_session(made) || !bh_outbox_start(&made->outbox, config, &made->deflate, (void *)(made + 1))) {
        return BUOYHAWK_NO_LEDGER;
    }
    *buoy = made;
    return BUOYHAWK_OK;
}

/* A clock that is set back only loses the time since the last call. */
static void advance(buoyhawk_t *buoy, uint32_t now_ms) {
    const uint32_t elapsed_ms = now_ms - buoy->now_ms;
    buoy->now_ms = now_ms;
    if (!elapsed_ms || elapsed_ms > INT32_MAX) {
        return;
    }
    bh_count_down(&buoy->strangers_spell_ms, elapsed_ms);
    bh_count_up(&buoy->status.fix_age_ms, elapsed_ms);
    buoy->answer.now_ms = (uint16_t)bh_min(buoy->answer.now_ms + elapsed_ms, UINT16_MAX);
    bh_sleep_advance(&buoy->sleep, buoy->config, elapsed_ms);
    bh_outbox_advance(&buoy->outbox, elapsed_ms);
}

static void address_answer(buoyhawk_t *buoy, const bh_call_t *call, const uint8_t *nonce) {
    buoy->answer.address.turn = call->turn;
    memcpy(buoy->answer.address.nonce, nonce, BH_NONCE_BYTES);
}

static bool is_new_greeting(buoyhawk_t *buoy, const uint8_t *nonce) {
    const uint32_t crc = bh_crc32(0, nonce, BH_NONCE_BYTES) | 1;
    for (uint8_t i = 0; i < REMEMBERED_GREETINGS; i++) {
        if (buoy->greetings[i] == crc) {
            return false;
        }
    }
    buoy->greetings[buoy->next_greeting++ % REMEMBERED_GREETINGS] = crc;
    return true;
}

/* The wants stay in the deframer's buffer while they are served. At its far end, only a long call overwrites them. */
static void move_wants(buoyhawk_t *buoy) {
    bh_grant_t *grant = &buoy->answer.grant;
    bh_list_t *const lists[2] = {&grant->packed_wants, &grant->wants};
    uint8_t *end = buoy->deframer.packet + sizeof buoy->deframer.packet;
    for (uint8_t i = 0; i < 2; i++) {
        bh_reader_t *reader = &lists[i]->reader;
        if (lists[i]->count) {
            const size_t size = (size_t)(reader->end - reader->at);
            reader->end = end;
            end -= size;
            reader->at = memmove(end, reader->at, size);
        }
    }
}

BH_NO_INLINE static void drop_overwritten(const bh_deframer_t *deframer, bh_list_t *wants) {
    if (wants->count && deframer->packet + deframer->size > wants->reader.at) {
        wants->count = 0;
    }
}

static bool is_above(const bh_wide_t *a, const bh_wide_t *b) {
    return a->high == b->high ? a->low > b->low : a->high > b->high;
}

static bool obey(buoyhawk_t *buoy, const bh_call_t *call, bh_poll_t *poll) {
    const bool greeting = !poll->session || memcmp(poll->session, buoy->status.session, BH_NONCE_BYTES) != 0;
    bh_receipt_t receipt = {0, BH_NO_PARCEL};
    if (greeting ? !is_new_greeting(buoy, poll->nonce) : !is_above(&poll->counter, &buoy->status.counter)) {
        return false;
    }
    bh_outbox_polled(&buoy->outbox, greeting);
    if (!greeting) {
        buoy->status.counter = poll->counter;
        while (poll->stored.count) {
            bh_outbox_judge(&buoy->outbox, bh_next_handle(&poll->stored), BH_STORED);
        }
        while (poll->mismatched.count) {
            bh_outbox_judge(&buoy->outbox, bh_next_handle(&poll->mismatched), BH_MISMATCHED);
        }
        if (poll->has_visit) {
            bh_sleep_expect(&buoy->sleep, poll->visit_in_s, poll->visit_for_s);
        }
        if (poll->parcel.id) {
            bh_inbox_take(&buoy->inbox, buoy->config, &poll->parcel, &receipt);
        }
    }
    address_answer(buoy, call, poll->nonce);
    bh_answer_poll(&buoy->answer, greeting ? BH_CHALLENGING : BH_LISTING_FILES, &poll->grant, &receipt);
    move_wants(buoy);
    return true;
}

BH_NO_INLINE static bool hear_poll(buoyhawk_t *buoy, bh_call_t *call) {
    bh_poll_t poll;
    if (!bh_poll_read(&call->message, &poll)) {
        return false;
    }
    bh_sleep_polled(&buoy->sleep);
    if (buoy->answer.stage == BH_ECHOING) {
        buoy->answer.stage = BH_SILENT;
    }
    return call->buoy_id == buoy->config->id && obey(buoy, call, &poll);
}

static bool hear_knock(buoyhawk_t *buoy, bh_call_t *call, bool authentic) {
    uint16_t spread_ms = 0;
    const uint8_t *nonce = bh_knock_read(&call->message, &spread_ms);
    if (!nonce) {
        return false;
    }
    if (!authentic) {
        if (!buoy->strangers_spell_ms) {
            buoy->strangers_spell_ms = STRANGERS_SPELL_MS;
            buoy->strangers_knocks = 0;
        }
        if (buoy->strangers_knocks == STRANGERS_KNOCKS) {
            return false;
        }
        buoy->strangers_knocks++;
    }
    address_answer(buoy, call, nonce);
    bh_answer_knock(&buoy->answer,
                    (uint16_t)((uint32_t)spread_ms * buoy->status.session[nonce[0] % BH_NONCE_BYTES] / 256));
    return true;
}

static buoyhawk_heard_t hear_call(buoyhawk_t *buoy, bh_call_t *call) {
    const bool ours = call->buoy_id == buoy->config->id;
    const bool in_a_turn = buoy->answer.stage > BH_ECHOING;
    if (call->kind == BH_POLL && !ours && in_a_turn) {
        buoy->answer.stage = BH_SILENT; /* the aircraft has moved on */
    }
    if (call->message.failed || (call->kind == BH_KNOCK && (!ours || in_a_turn))) {
        return BUOYHAWK_HEARD_NOTHING;
    }
    const bool authentic = bh_call_is_authentic(call, buoy->config->key);
    if (call->kind == BH_KNOCK ? hear_knock(buoy, call, authentic) : authentic && hear_poll(buoy, call)) {
        return BUOYHAWK_HEARD_CALL;
    }
    return call->kind == BH_POLL && ours && !authentic ? BUOYHAWK_HEARD_WRONG_KEY : BUOYHAWK_HEARD_NOTHING;
}

buoyhawk_heard_t buoyhawk_hear(buoyhawk_t *buoy, const uint8_t *data, size_t size, uint32_t now_ms) {
    buoyhawk_heard_t most = BUOYHAWK_HEARD_NOTHING;
    advance(buoy, now_ms);
    for (size_t i = 0; i < size; i++) {
        bh_call_t call;
        if (bh_deframe(&buoy->deframer, data[i], &call)) {
            const buoyhawk_heard_t heard = hear_call(buoy, &call);
            most = heard > most ? heard : most;
        }
        drop_overwritten(&buoy->deframer, &buoy->answer.grant.wants);
        drop_overwritten(&buoy->deframer, &buoy->answer.grant.packed_wants);
    }
    return most;
}

buoyhawk_action_t buoyhawk_step(buoyhawk_t *buoy, uint32_t now_ms) {
    bh_answer_t *answer = &buoy->answer;
    buoyhawk_action_t action = {answer->buffer, 0, 0, 0};
    advance(buoy, now_ms);
    if (answer->stage != BH_SILENT) {
        action.size = bh_answer_take(answer);
        action.wait_ms = answer->stage == BH_SILENT ? 0 : bh_minus(answer->due_ms, answer->now_ms);
        return action;
    }
    uint32_t for_ms = 0;
    if (!bh_sleep_listens(&buoy->sleep, buoy->config, &for_ms)) {
        action.radio_sleep_ms = for_ms;
    }
    action.wait_ms = bh_min(bh_min(for_ms, LONGEST_WAIT_MS), bh_outbox_tend(&buoy->outbox));
    return action;
}

void buoyhawk_files_changed(buoyhawk_t *buoy) { buoy->outbox.survey_in_ms = 0; }

bool buoyhawk_set_position(buoyhawk_t *buoy, int32_t lat_e7, int32_t lon_e7, uint32_t age_ms, uint32_t now_ms) {
    if (lat_e7 < -900000000L || lat_e7 > 900000000L || lon_e7 < -1800000000L || lon_e7 > 1800000000L) {
        return false;
    }
    advance(buoy, now_ms);
    buoy->status.lat_e7 = lat_e7;
    buoy->status.lon_e7 = lon_e7;
    buoy->status.fix_age_ms = age_ms;
    return true;
}

void buoyhawk_set_battery(buoyhawk_t *buoy, uint16_t millivolts) { buoy->status.battery_mv = millivolts; }

void buoyhawk_set_utc(buoyhawk_t *buoy, uint32_t utc_s, uint32_t now_ms) {
    advance(buoy, now_ms);
    bh_sleep_set_utc(&buoy->sleep, utc_s);
}
