#include "sleep.h"

#include "bytes.h"

#define MINUTE_MS UINT32_C(60000)
#define DAY_MINUTES 1440U
#define DAY_MS (DAY_MINUTES * MINUTE_MS)
#define STAYS_AWAKE_MS UINT32_C(20000)
#define FORGOTTEN_MS (7 * DAY_MS) /* with no poll for so long, the clock may be wrong */
#define FALLBACK_EVERY_MS UINT32_C(120000)
#define FALLBACK_LISTEN_MS UINT32_C(2000)

bool bh_schedule_is_sound(const buoyhawk_config_t *config) {
    if (config->window_count && !config->windows) {
        return false;
    }
    for (uint8_t i = 0; i < config->window_count; i++) {
        const buoyhawk_window_t *window = &config->windows[i];
        if (window->start_minute >= DAY_MINUTES || window->end_minute > DAY_MINUTES ||
            window->start_minute == window->end_minute) {
            return false;
        }
    }
    return config->listen_ms <= config->wake_every_ms && (config->listen_ms || !config->wake_every_ms);
}

static uint32_t period_ms(const buoyhawk_config_t *config) {
    return config->wake_every_ms ? config->wake_every_ms : FALLBACK_EVERY_MS;
}

static void go_round(uint32_t *phase, uint32_t elapsed, uint32_t period) {
    const uint32_t left = period - *phase;
    *phase = elapsed < left ? *phase + elapsed : (elapsed - left) % period;
}

/* Or UINT32_MAX, if it is longer. */
static uint32_t until_visit_ms(const bh_sleep_t *sleep) {
    return sleep->visit_in_ms.high ? UINT32_MAX : sleep->visit_in_ms.low;
}

void bh_sleep_advance(bh_sleep_t *sleep, const buoyhawk_config_t *config, uint32_t elapsed_ms) {
    bh_count_up(&sleep->silent_ms, elapsed_ms);
    go_round(&sleep->cycle_ms, elapsed_ms, period_ms(config));
    go_round(&sleep->day_ms, elapsed_ms, DAY_MS);
    const uint32_t waited_ms = bh_min(until_visit_ms(sleep), elapsed_ms);
    bh_count_down(&sleep->visit_ms, elapsed_ms - waited_ms);
    bh_wide_subtract(&sleep->visit_in_ms, waited_ms);
}

void bh_sleep_set_utc(bh_sleep_t *sleep, uint32_t utc_s) {
    sleep->day_ms = utc_s % (DAY_MS / 1000) * 1000;
    sleep->knows_utc = true;
}

void bh_sleep_polled(bh_sleep_t *sleep) {
    sleep->silent_ms = 0;
    sleep->unvisited = sleep->unvisited && until_visit_ms(sleep);
}

void bh_sleep_expect(bh_sleep_t *sleep, uint32_t in_s, uint16_t for_s) {
    const uint32_t drift_ms = in_s / 10; /* one part in 10,000 */
    const uint32_t half_ms = in_s * 500; /* half of 90 days fits in 32 bits */
    sleep->unvisited = half_ms > 0;
    sleep->visit_ms = for_s * (uint32_t)1000 + 2 * drift_ms;
    sleep->visit_in_ms = (bh_wide_t){half_ms - drift_ms, 0};
    bh_wide_add(&sleep->visit_in_ms, half_ms);
}

/* Whether `phase` is in the first `length` of a period. Shortens `*for_ms` to the next edge. */
static bool is_within(uint32_t phase, uint32_t length, uint32_t period, uint32_t *for_ms) {
    const bool within = phase < length;
    bh_limit(for_ms, (within ? length : period) - phase);
    return within;
}

static bool is_in_window(const bh_sleep_t *sleep, const buoyhawk_window_t *window, uint32_t *for_ms) {
    const uint16_t rest_of_day = (uint16_t)(DAY_MINUTES - window->start_minute);
    const uint16_t minutes = (uint16_t)((window->end_minute + rest_of_day - 1U) % DAY_MINUTES + 1);
    return is_within((sleep->day_ms + rest_of_day * MINUTE_MS) % DAY_MS, minutes * MINUTE_MS, DAY_MS, for_ms);
}

static bool is_in_any_window(const bh_sleep_t *sleep, const buoyhawk_config_t *config, uint32_t *for_ms) {
    bool within = false;
    for (uint8_t i = 0; i < config->window_count; i++) {
        within |= is_in_window(sleep, &config->windows[i], for_ms);
    }
    return within;
}

bool bh_sleep_listens(const bh_sleep_t *sleep, const buoyhawk_config_t *config, uint32_t *for_ms) {
    const bool has_cycle = config->wake_every_ms;
    *for_ms = until_visit_ms(sleep);
    const bool visit_began = !*for_ms;
    if (visit_began) {
        *for_ms = sleep->visit_ms ? sleep->visit_ms : UINT32_MAX;
    }
    if ((!has_cycle && !config->window_count) || (visit_began && sleep->visit_ms)) {
        return true;
    }
    if (sleep->silent_ms < STAYS_AWAKE_MS) {
        *for_ms = STAYS_AWAKE_MS - sleep->silent_ms;
        return true;
    }
    const bool trusts_clock = sleep->knows_utc && !(sleep->unvisited && visit_began) && sleep->silent_ms < FORGOTTEN_MS;
    if (config->window_count && trusts_clock) {
        bh_limit(for_ms, FORGOTTEN_MS - sleep->silent_ms);
        const bool within = is_in_any_window(sleep, config, for_ms);
        if (!within || !has_cycle) {
            return within;
        }
    }
    return is_within(sleep->cycle_ms, has_cycle ? config->listen_ms : FALLBACK_LISTEN_MS, period_ms(config), for_ms);
}
