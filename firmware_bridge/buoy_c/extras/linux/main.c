/* The C agent on Linux: the library on a real radio, a folder and the clock. */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/random.h>
#include <time.h>

#include "options.h"
#include "radio.h"
#include "sensors.h"
#include "storage.h"
#include "system.h"

#define FIRST_LOOK_MS 2000U /* for hashing, before any poll is answered */
#define SCAN_EVERY_MS 5000U
#define SCAN_MS_PER_FILE 5U
#define SENSE_EVERY_MS 500U
#define WARN_EVERY_MS 60000U
#define NAP_MS 2U

typedef struct {
    options_t options;
    buoyhawk_config_t config;
    storage_t storage;
    radio_t radio;
    gps_t gps;
    bool battery_failing;
    buoyhawk_t *buoy;
    uint64_t scan_ms; /* when each is next due */
    uint64_t sense_ms;
    uint64_t warn_ms;
    uint8_t memory[BUOYHAWK_MEMORY_BYTES(MAX_FILES)];
} program_t;

static volatile sig_atomic_t stopping;

static void stop(int signal_number) {
    (void)signal_number;
    stopping = 1;
}

static void look_around(program_t *program, uint64_t now_ms) {
    if (now_ms >= program->scan_ms) {
        if (storage_scan(&program->storage, now_ms)) {
            buoyhawk_files_changed(program->buoy);
        }
        const uint64_t spell_ms = SCAN_MS_PER_FILE * (uint64_t)program->storage.count;
        program->scan_ms = now_ms + (spell_ms > SCAN_EVERY_MS ? spell_ms : SCAN_EVERY_MS);
    }
    if (now_ms >= program->sense_ms) {
        program->sense_ms = now_ms + SENSE_EVERY_MS;
        storage_rest(&program->storage);
        buoyhawk_set_utc(program->buoy, (uint32_t)(time(NULL) % 86400), (uint32_t)now_ms);
        if (program->options.gps) {
            gps_look(&program->gps, program->buoy, (uint32_t)now_ms);
        }
        if (program->options.battery) {
            buoyhawk_set_battery(program->buoy, battery_mv(program->options.battery, &program->battery_failing));
        }
    }
}

static void start(program_t *program, int count, char **words) {
    const options_t *options = &program->options;
    buoyhawk_config_t *config = &program->config;
    options_read(&program->options, config, count, words);
    if (options->gps) {
        gps_open(&program->gps, options->gps, options->gps_baud);
    }
    radio_open(&program->radio, options->radio, options->radio_baud, options->rtscts);
    storage_open(&program->storage, options->outbox, options->inbox, config);
    if (getrandom(config->entropy, sizeof config->entropy, 0) != sizeof config->entropy) {
        refuse("no random bytes for the session: %s", strerror(errno));
    }
    const uint64_t began_ms = clock_ms();
    if (buoyhawk_start(&program->buoy, program->memory, sizeof program->memory, config, (uint32_t)began_ms)) {
        refuse("%s/" STATE_FOLDER " cannot be written, which --inbox needs; make room on the disk", options->outbox);
    }
    look_around(program, began_ms);
    while (clock_ms() - began_ms < FIRST_LOOK_MS && !buoyhawk_step(program->buoy, (uint32_t)clock_ms()).wait_ms) {
    }
}

static void serve(program_t *program) {
    uint64_t now_ms = clock_ms();
    uint32_t wait_ms = 0;
    while (!stopping) {
        const buoyhawk_heard_t heard = radio_listen(&program->radio, program->buoy, now_ms, wait_ms);
        now_ms = clock_ms();
        if (heard == BUOYHAWK_HEARD_WRONG_KEY && now_ms >= program->warn_ms) {
            program->warn_ms = now_ms + WARN_EVERY_MS;
            say("refused a poll: the aircraft and this buoy do not have the same fleet key");
        }
        wait_ms = NAP_MS;
        if (!radio_is_behind(&program->radio)) {
            const buoyhawk_action_t action = buoyhawk_step(program->buoy, (uint32_t)now_ms);
            radio_set_awake(&program->radio, !action.radio_sleep_ms);
            radio_write(&program->radio, action.data, action.size);
            wait_ms = action.wait_ms < SENSE_EVERY_MS ? action.wait_ms : SENSE_EVERY_MS;
        }
        look_around(program, now_ms);
    }
}

int main(int count, char **words) {
    static program_t program;
    const struct sigaction on_stop = {.sa_handler = stop};
    sigaction(SIGINT, &on_stop, NULL);
    sigaction(SIGTERM, &on_stop, NULL);
    (void)signal(SIGPIPE, SIG_IGN); /* a closed log must not stop the buoy */
    start(&program, count, words);
    if (!program.config.key) {
        say("warning: with no --key, any radio in range can collect this buoy's files");
    }
    say("ready: buoy %u is serving %s on %s", program.config.id, program.options.outbox, program.options.radio);
    serve(&program);
    return 0;
}
