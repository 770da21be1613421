/* The command line, which is that of `buoyhawk buoy`. */
#ifndef OPTIONS_H
#define OPTIONS_H

#include "buoyhawk.h"

#define MOST_WINDOWS 96U

typedef struct {
    const char *radio;
    const char *outbox;
    const char *inbox;
    const char *gps;
    const char *battery;
    uint32_t radio_baud;
    uint32_t gps_baud;
    bool rtscts;
    uint8_t key[32];
    buoyhawk_window_t windows[MOST_WINDOWS];
} options_t;

/* Refuses bad input. Sets the id, the key and the schedule in `config`, which then points into `options`. */
void options_read(options_t *options, buoyhawk_config_t *config, int count, char **words);

#endif
