#include "options.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "system.h"

#define DAY_S 86400

static const char USAGE[] =
    "Usage: buoyhawk-buoy buoy --id N --radio PORT --outbox DIR [OPTIONS]\n"
    "\n"
    "  Serve an outbox from a buoy, until stopped. Once the aircraft has a file on\n"
    "  its disk, the file moves to .delivered/ inside the outbox. Nothing is deleted.\n"
    "\n"
    "Options:\n"
    "  --id N             This buoy's id in the scenario.\n"
    "  --radio PORT       A serial port, kiss:PORT, xbee:PORT, or udp://HOST:PORT to listen on.\n"
    "  --outbox DIR       The folder of files to send, subfolders included.\n"
    "  --key FILE         The fleet key, from `buoyhawk keygen`.\n"
    "  --radio-baud N     The speed of the radio's port. [default: 57600]\n"
    "  --rtscts           Let the radio pace the port, through its RTS and CTS wires.\n"
    "  --gps PORT|FILE    NMEA 0183, from which to tell the aircraft where the buoy is.\n"
    "  --gps-baud N       The speed of the receiver's port. [default: 9600]\n"
    "  --inbox DIR        Where files sent to this buoy go. It needs --key.\n"
    "  --battery FILE     A file that holds the battery's volts.\n"
    "  --wake-every S     Let the radio sleep, and wake it this often. DTR is on while it listens.\n"
    "  --listen S         How long it listens each time.\n"
    "  --awake WINDOWS    When it listens at all, in UTC, such as 09:00-09:30,21:00-21:30.\n";

enum { ID, RADIO, OUTBOX, KEY, RADIO_BAUD, GPS, GPS_BAUD, INBOX, BATTERY, WAKE_EVERY, LISTEN, AWAKE, FLAG_COUNT };

static const char *const FLAGS[FLAG_COUNT] = {"--id",         "--radio",      "--outbox",   "--key",
                                              "--radio-baud", "--gps",        "--gps-baud", "--inbox",
                                              "--battery",    "--wake-every", "--listen",   "--awake"};

static uint32_t whole_number(const char *const *values, int flag, uint32_t least, uint32_t most) {
    char *rest = NULL;
    const long long number = strtoll(values[flag], &rest, 10);
    if (rest == values[flag] || *rest || number < least || number > most) {
        refuse("%s: `%s` is not a whole number from %lu to %lu", FLAGS[flag], values[flag], (unsigned long)least,
               (unsigned long)most);
    }
    return (uint32_t)number;
}

static uint32_t milliseconds(const char *const *values, int flag) {
    char *rest = NULL;
    const double seconds = strtod(values[flag], &rest);
    if (*rest || !(seconds >= 0.001 && seconds <= DAY_S)) {
        refuse("%s: `%s` is not a number of seconds from 0.001 to %d", FLAGS[flag], values[flag], DAY_S);
    }
    return (uint32_t)(seconds * 10000 + 5) / 10;
}

/* Reads HH:MM, and passes over any spaces round it. Negative if there is none. */
static int minute_of_day(const char **text) {
    const char *at = *text + strspn(*text, " ");
    const size_t hour_digits = strspn(at, "0123456789");
    if (hour_digits < 1 || hour_digits > 2 || at[hour_digits] != ':' ||
        strspn(at + hour_digits + 1, "0123456789") != 2) {
        return -1;
    }
    const long minutes = strtol(at + hour_digits + 1, NULL, 10);
    const long total = 60 * strtol(at, NULL, 10) + minutes;
    *text = at + hour_digits + 3 + strspn(at + hour_digits + 3, " ");
    return minutes < 60 && total <= DAY_S / 60 ? (int)total : -1;
}

static uint8_t read_windows(const char *text, buoyhawk_window_t *windows) {
    const char *at = text;
    for (uint8_t count = 0; count < MOST_WINDOWS;) {
        const int start = minute_of_day(&at);
        const int end = start >= 0 && start < DAY_S / 60 && *at++ == '-' ? minute_of_day(&at) : -1;
        if (end < 0 || end == start || (*at && *at != ',')) {
            refuse("--awake: `%s` is not a list of daily windows in UTC, such as 09:00-09:30,21:00-21:30", text);
        }
        windows[count++] = (buoyhawk_window_t){(uint16_t)start, (uint16_t)end};
        if (!*at++) {
            return count;
        }
    }
    refuse("--awake: give at most %u windows", MOST_WINDOWS);
}

static void read_schedule(const char *const *values, options_t *options, buoyhawk_config_t *config) {
    if (!values[WAKE_EVERY] != !values[LISTEN]) {
        refuse("--wake-every and --listen go together");
    }
    if (values[LISTEN]) {
        config->wake_every_ms = milliseconds(values, WAKE_EVERY);
        config->listen_ms = milliseconds(values, LISTEN);
    }
    if (config->listen_ms > config->wake_every_ms) {
        refuse("--listen must not be longer than --wake-every");
    }
    config->windows = options->windows;
    config->window_count = values[AWAKE] ? read_windows(values[AWAKE], options->windows) : 0;
}

/* No message quotes the file, which is a secret. */
static void read_key(const char *path, uint8_t key[32]) {
    char text[4097];
    const long length = read_text(path, text, sizeof text);
    size_t digits = 0;
    bool comment = false;
    bool sound = true;
    if (length < 0 && errno != EFBIG) {
        refuse("%s: %s", path, strerror(errno));
    }
    for (long i = 0; i < length && sound; i++) {
        const char digit[2] = {text[i], 0};
        comment = text[i] == '#' || (comment && text[i] != '\n' && text[i] != '\r');
        if (!comment && !isspace((unsigned char)text[i])) {
            sound = digits < 64 && isxdigit((unsigned char)text[i]);
            key[digits / 2 % 32] = (uint8_t)(key[digits / 2 % 32] << 4 | strtol(digit, NULL, 16));
            digits++;
        }
    }
    if (!sound || digits != 64) {
        refuse("%s: not a key file, which holds 64 hexadecimal digits; make one with `buoyhawk keygen`", path);
    }
    if (!memcmp(key, key + 1, 31)) {
        refuse("%s: one byte repeated is not a secret; make a key with `buoyhawk keygen`", path);
    }
}

static int flag_of(const char *word) {
    const size_t length = strcspn(word, "=");
    for (int flag = 0; flag < FLAG_COUNT; flag++) {
        if (strlen(FLAGS[flag]) == length && !strncmp(word, FLAGS[flag], length)) {
            return flag;
        }
    }
    refuse("no such option: %s; see `buoyhawk-buoy --help`", word);
}

static void read_words(int count, char **words, const char **values, options_t *options) {
    for (int i = 1; i < count; i++) {
        if (!strcmp(words[i], "--help") || !strcmp(words[i], "-h")) {
            (void)fputs(USAGE, stdout);
            exit(0);
        }
    }
    if (count < 2 || strcmp(words[1], "buoy") != 0) {
        refuse("the one command is `buoy`; see `buoyhawk-buoy --help`");
    }
    for (int i = 2; i < count; i++) {
        if (!strcmp(words[i], "--rtscts")) {
            options->rtscts = true;
            continue;
        }
        const int flag = flag_of(words[i]);
        const char *equals = strchr(words[i], '=');
        values[flag] = equals ? equals + 1 : words[++i];
        if (!values[flag] || !*values[flag]) {
            refuse("%s needs a value", FLAGS[flag]);
        }
    }
}

static bool is_within(const char *path, const char *folder) {
    char *real_path = realpath(path, NULL);
    char *real_folder = realpath(folder, NULL);
    const size_t length = real_folder ? strlen(real_folder) : 0;
    const bool within = real_path && real_folder && !strncmp(real_path, real_folder, length) &&
                        (!real_path[length] || real_path[length] == '/');
    free(real_path);
    free(real_folder);
    return within;
}

static void check_paths(const char *const *values) {
    const bool framed = !strncasecmp(values[RADIO], "kiss:", 5) || !strncasecmp(values[RADIO], "xbee:", 5);
    if (values[GPS] && is_within(values[GPS], values[RADIO] + (framed ? 5 : 0))) {
        refuse("%s is the radio's port; --gps needs the receiver's own", values[GPS]);
    }
    if (values[INBOX] && !values[KEY]) {
        refuse("--inbox needs --key: without one, any radio in range could write to it");
    }
    for (int flag = 0; flag < FLAG_COUNT; flag++) {
        if ((flag == KEY || flag == INBOX) && values[flag] && is_within(values[flag], values[OUTBOX])) {
            refuse("%s: %s is in the outbox, and so would be sent; put it elsewhere", FLAGS[flag], values[flag]);
        }
    }
}

void options_read(options_t *options, buoyhawk_config_t *config, int count, char **words) {
    const char *values[FLAG_COUNT] = {[RADIO_BAUD] = "57600", [GPS_BAUD] = "9600"};
    memset(options, 0, sizeof *options);
    read_words(count, words, values, options);
    if (!values[ID] || !values[RADIO] || !values[OUTBOX]) {
        refuse("--id, --radio and --outbox are all needed; see `buoyhawk-buoy --help`");
    }
    config->id = (uint16_t)whole_number(values, ID, 0, UINT16_MAX - 1);
    options->radio_baud = whole_number(values, RADIO_BAUD, 300, 12000000);
    options->gps_baud = whole_number(values, GPS_BAUD, 300, 12000000);
    options->radio = values[RADIO];
    options->outbox = values[OUTBOX];
    options->inbox = values[INBOX];
    options->gps = values[GPS];
    options->battery = values[BATTERY];
    read_schedule(values, options, config);
    check_paths(values);
    if (values[KEY]) {
        read_key(values[KEY], options->key);
        config->key = options->key;
    }
}
