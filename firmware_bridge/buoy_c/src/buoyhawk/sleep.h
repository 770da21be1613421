/* When the radio listens. Nothing that the buoy is told, and no fault of its clock, leaves it out of reach. */
#ifndef BUOYHAWK_SLEEP_H
#define BUOYHAWK_SLEEP_H

#include "../buoyhawk.h"
#include "bytes.h"

/* Every time is an age or a countdown, so that the caller's clock may wrap round. All zeros is the start. */
typedef struct {
    uint32_t silent_ms; /* since the last poll, or the start */
    uint32_t cycle_ms;  /* since the last waking */
    uint32_t day_ms;    /* since midnight UTC */
    uint32_t visit_ms;  /* what is left of the expected visit, which begins once `visit_in_ms` is 0 */
    bh_wide_t visit_in_ms;
    bool knows_utc;
    bool unvisited; /* no poll has come since the expected visit began */
} bh_sleep_t;

bool bh_schedule_is_sound(const buoyhawk_config_t *config);

void bh_sleep_advance(bh_sleep_t *sleep, const buoyhawk_config_t *config, uint32_t elapsed_ms);
void bh_sleep_set_utc(bh_sleep_t *sleep, uint32_t utc_s);
void bh_sleep_polled(bh_sleep_t *sleep);
void bh_sleep_expect(bh_sleep_t *sleep, uint32_t in_s, uint16_t for_s);

/* Whether the radio should be on, which stays so for at least `*for_ms`. */
bool bh_sleep_listens(const bh_sleep_t *sleep, const buoyhawk_config_t *config, uint32_t *for_ms);

#endif
