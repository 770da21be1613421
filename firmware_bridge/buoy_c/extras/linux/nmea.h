/* Where the buoy is, from NMEA 0183 sentences: text in, trustworthy fixes out. It does no I/O. */
#ifndef NMEA_H
#define NMEA_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    int32_t lat_e7;
    int32_t lon_e7;
    double day_s;     /* since midnight UTC */
    int64_t midnight; /* in Unix time, or 0 if the sentence has no date */
} fix_t;

/* All zeros is a good start. */
typedef struct {
    char sentence[140];
    size_t length;
    bool has_last;
    fix_t last;
} nmea_t;

/* True if `text` holds a new fix: one whose time differs from the last, since a receiver that has lost the sky may
 * repeat itself for ever. The first one's age is by its date and `unix_s`; later ones are live. */
bool nmea_feed(nmea_t *nmea, const char *text, size_t size, double unix_s, fix_t *fix, double *age_s);

#endif
