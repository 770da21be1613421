#include "sensors.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "serial.h"
#include "system.h"

#define TAIL_BYTES 4096
#define CLOCK_SLACK_S 5.0
#define DAY_S 86400.0

static void note_problem(const char *path, const char *lacking, const char *problem, bool *failing) {
    if (problem && !*failing) {
        say("%s: no %s: %s", path, lacking, problem);
    }
    *failing = problem;
}

void gps_open(gps_t *gps, const char *path, uint32_t baud) {
    struct stat status;
    if (strstr(path, "://") || (!stat(path, &status) && S_ISDIR(status.st_mode))) {
        refuse("%s: --gps needs the receiver's serial port, a pipe, or a file of NMEA sentences", path);
    }
    *gps = (gps_t){.path = path, .baud = baud, .stream = -1};
}

/* Its end, whenever it changes: it may be appended to, rewritten or replaced. */
static ssize_t read_tail(gps_t *gps, const struct stat *status, char *text, double *written_ago_s) {
    const version_t version = {status->st_size, status->st_mtim.tv_sec ^ status->st_mtim.tv_nsec};
    const bool first = !gps->has_version;
    if (!first && same_version(version, gps->version)) {
        return 0;
    }
    const int file = open(gps->path, O_RDONLY | O_NONBLOCK);
    if (file < 0) {
        return -1;
    }
    const ssize_t size = pread(file, text, TAIL_BYTES, version.size > TAIL_BYTES ? version.size - TAIL_BYTES : 0);
    close(file);
    gps->has_version = true;
    gps->version = version;
    gps->nmea.length = 0;
    *written_ago_s = first ? difftime(time(NULL), status->st_mtime) : 0;
    return *written_ago_s < -CLOCK_SLACK_S ? 0 : size; /* from the future, it was written before a reboot */
}

static ssize_t read_source(gps_t *gps, char *text, double *written_ago_s, const char **problem) {
    struct stat status;
    if (gps->stream < 0) {
        if (stat(gps->path, &status)) {
            return -1;
        }
        if (S_ISREG(status.st_mode)) {
            return read_tail(gps, &status, text, written_ago_s);
        }
        gps->stream = S_ISFIFO(status.st_mode) ? open(gps->path, O_RDWR | O_NONBLOCK) /* as a writer, it never ends */
                                               : serial_open(gps->path, gps->baud, false, problem);
    }
    const ssize_t size = gps->stream < 0 ? -1 : read(gps->stream, text, TAIL_BYTES);
    if (gps->stream < 0 || size > 0) {
        return size;
    }
    if (size < 0 && errno == EAGAIN) {
        return 0;
    }
    *problem = "the device has gone";
    close(gps->stream);
    gps->stream = -1;
    return -1;
}

void gps_look(gps_t *gps, buoyhawk_t *buoy, uint32_t now_ms) {
    char text[TAIL_BYTES];
    const char *problem = NULL;
    double written_ago_s = 0;
    double age_s = 0;
    fix_t fix;
    const ssize_t size = read_source(gps, text, &written_ago_s, &problem);
    note_problem(gps->path, "position", size < 0 && !problem ? strerror(errno) : problem, &gps->failing);
    if (size > 0 && nmea_feed(&gps->nmea, text, (size_t)size, (double)time(NULL), &fix, &age_s)) {
        age_s = age_s > written_ago_s ? age_s : written_ago_s;
        buoyhawk_set_position(buoy, fix.lat_e7, fix.lon_e7, (uint32_t)(1000 * (age_s < DAY_S ? age_s : DAY_S)), now_ms);
        if (!gps->located) {
            say("position: %.5f, %.5f, %.0f s old", fix.lat_e7 / 1e7, fix.lon_e7 / 1e7, age_s);
        }
        gps->located = true;
    }
}

static char *last_line(char *text, size_t length) {
    while (length && isspace((unsigned char)text[length - 1])) {
        text[--length] = 0;
    }
    while (length && !strchr("\r\n", text[length - 1])) {
        length--;
    }
    return text + length + strspn(text + length, " \t+");
}

/* Negative if it is not a voltage. */
static double parse_mv(char *line) {
    const size_t whole = strspn(line, "0123456789");
    char *unit = line + whole;
    if (*unit == '.' || *unit == ',') {
        *unit = '.';
        unit += 1 + strspn(unit + 1, "0123456789");
    }
    unit += *unit == ' ';
    const bool volts = !*unit || !strcasecmp(unit, "V") || !strcasecmp(unit, "volt") || !strcasecmp(unit, "volts");
    return whole && (volts || !strcasecmp(unit, "mV")) ? strtod(line, NULL) * (volts ? 1000 : 1) : -1;
}

uint16_t battery_mv(const char *path, bool *failing) {
    static char text[65537];
    const long length = read_text(path, text, sizeof text);
    const double millivolts = length < 0 ? -1 : parse_mv(last_line(text, (size_t)length));
    const bool sound = millivolts >= 0 && millivolts <= UINT16_MAX;
    const char *problem = length < 0 ? strerror(errno) : "it should hold the volts alone, up to 65, such as 12.6";
    note_problem(path, "battery voltage", sound ? NULL : problem, failing);
    return (uint16_t)(sound ? (uint32_t)(millivolts * 10 + 5) / 10 : 0);
}
