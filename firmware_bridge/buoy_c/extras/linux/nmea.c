#include "nmea.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define MOST_FIELDS 14U

/* Which field holds what, counted from the sentence's name; 0 for none. */
typedef struct {
    char name[4];
    uint8_t latitude;
    uint8_t time;
    uint8_t status;
    const char *measured; /* values of the status; the others are void, dead reckoning, typed in and simulated */
    uint8_t mode;
    uint8_t date;
} layout_t;

static const layout_t LAYOUTS[] = {
    {"RMC", 3, 1, 2, "A", 12, 9},
    {"GGA", 2, 1, 6, "12345", 0, 0},
    {"GLL", 1, 5, 6, "A", 7, 0},
};

static size_t digits(const char *text) { return strspn(text, "0123456789"); }

static int pair(const char *text) { return 10 * (text[0] - '0') + text[1] - '0'; }

static bool is_number(const char *text, size_t whole_digits) {
    const char *rest = text + digits(text);
    return digits(text) == whole_digits && (!*rest || (*rest == '.' && !rest[1 + digits(rest + 1)]));
}

static bool is_one_of(const char *field, const char *letters) {
    return field[0] && !field[1] && strchr(letters, field[0]);
}

/* `fields` are the angle and its hemisphere. */
static bool read_angle(const char *const *fields, size_t degree_digits, const char *hemispheres, int32_t *e7) {
    const char *text = fields[0];
    if (!is_number(text, degree_digits + 2) || !strchr(text, '.') || !is_one_of(fields[1], hemispheres)) {
        return false;
    }
    const double minutes = strtod(text + degree_digits, NULL);
    const double degrees = (degree_digits == 3 ? 100 * (text[0] - '0') : 0) + pair(text + degree_digits - 2);
    const double angle = degrees + minutes / 60;
    if (minutes >= 60 || angle > (degree_digits == 3 ? 180 : 90)) {
        return false;
    }
    const int32_t tenths = (int32_t)((int64_t)(angle * 1e8 + 5) / 10);
    *e7 = fields[1][0] == hemispheres[0] ? tenths : -tenths;
    return true;
}

static bool read_fields(const char *const *fields, const layout_t *layout, fix_t *fix) {
    const char *time = fields[layout->time];
    const char *date = fields[layout->date];
    if (!is_one_of(fields[layout->status], layout->measured) || is_one_of(fields[layout->mode], "NEMS") ||
        !read_angle(fields + layout->latitude, 2, "NS", &fix->lat_e7) ||
        !read_angle(fields + layout->latitude + 2, 3, "EW", &fix->lon_e7) || !is_number(time, 6)) {
        return false;
    }
    fix->day_s = 3600 * pair(time) + 60 * pair(time + 2) + strtod(time + 4, NULL);
    fix->midnight = 0;
    if (is_number(date, 6)) {
        const int year = pair(date + 4);
        struct tm day = {.tm_mday = pair(date), .tm_mon = pair(date + 2) - 1, .tm_year = year < 69 ? 100 + year : year};
        fix->midnight = timegm(&day);
    }
    return fix->lat_e7 || fix->lon_e7;
}

/* `sentence` is what lies between the `$` and the `*`. */
static bool read_sentence(char *sentence, fix_t *fix) {
    const char *fields[MOST_FIELDS];
    for (size_t i = 0; i < MOST_FIELDS; i++) {
        fields[i] = sentence ? strsep(&sentence, ",") : "";
    }
    for (size_t i = 0; i < sizeof LAYOUTS / sizeof *LAYOUTS; i++) {
        if (strlen(fields[0]) == 5 && !strcmp(fields[0] + 2, LAYOUTS[i].name)) {
            return read_fields(fields, &LAYOUTS[i], fix);
        }
    }
    return false;
}

static bool take(nmea_t *nmea, char letter, fix_t *fix) {
    char *text = nmea->sentence;
    if (letter == '$' || letter < ' ' || letter > '~' || nmea->length == sizeof nmea->sentence - 1) {
        nmea->length = 0;
    }
    if (!nmea->length && letter != '$') {
        return false;
    }
    text[nmea->length++] = letter;
    const size_t length = nmea->length;
    if (length < 4 || text[length - 3] != '*') {
        return false;
    }
    unsigned long checksum = 0;
    for (size_t i = 1; i < length - 3; i++) {
        checksum ^= (unsigned char)text[i];
    }
    nmea->length = 0;
    text[length] = 0;
    text[length - 3] = 0;
    return isxdigit((unsigned char)text[length - 2]) && isxdigit((unsigned char)letter) &&
           strtoul(text + length - 2, NULL, 16) == checksum && read_sentence(text + 1, fix);
}

bool nmea_feed(nmea_t *nmea, const char *text, size_t size, double unix_s, fix_t *fix, double *age_s) {
    const bool first = !nmea->has_last;
    const double before_s = nmea->last.day_s;
    bool found = false;
    *age_s = 0;
    for (size_t i = 0; i < size; i++) {
        fix_t sighting;
        if (take(nmea, text[i], &sighting)) {
            found = true;
            nmea->has_last = true;
            nmea->last = sighting;
            if (first && sighting.midnight) { /* a clock with no battery runs behind, so a fix from its future is new */
                const double since_s = unix_s - (double)sighting.midnight - sighting.day_s;
                *age_s = since_s > 0 ? since_s : 0;
            }
        }
    }
    *fix = nmea->last;
    return found && (first || fix->day_s != before_s);
}
