/* `--gps` and `--battery`. A buoy must serve its files without them, so one that fails is logged and tried again. */
#ifndef SENSORS_H
#define SENSORS_H

#include "buoyhawk.h"
#include "nmea.h"
#include "walk.h"

typedef struct {
    const char *path;
    uint32_t baud;
    int stream; /* a port or a pipe, or -1 */
    bool has_version;
    version_t version; /* of a file */
    bool failing;
    bool located;
    nmea_t nmea;
} gps_t;

void gps_open(gps_t *gps, const char *path, uint32_t baud);

/* Reads what is new, and gives the agent any fix in it. */
void gps_look(gps_t *gps, buoyhawk_t *buoy, uint32_t now_ms);

/* From the file's last line: `12.6`, `12,6 V` or `12600 mV`. 0 if it cannot be read. */
uint16_t battery_mv(const char *path, bool *failing);

#endif
