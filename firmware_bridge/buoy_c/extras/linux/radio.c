#include "radio.h"

#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "serial.h"
#include "system.h"

#define UDP_PACKET_BYTES 1200U
#define QUEUED_MS 50U
#define QUEUED_BYTES 32
#define STUCK_MS 2000
#define REOPEN_MS 100U

static const char *after(const char *url, const char *scheme) {
    return strncasecmp(url, scheme, strlen(scheme)) ? NULL : url + strlen(scheme);
}

static int open_udp(const char *url, const char *place) {
    char *host = format_text("%s", place + (*place == '['));
    char *colon = strrchr(host, ':');
    char *rest = NULL;
    const unsigned long port = colon ? strtoul(colon + 1, &rest, 10) : 0;
    if (port < 1 || port > UINT16_MAX || colon == host || rest[strspn(rest, "/")]) {
        refuse("%s: cannot open the radio: write it as udp://HOST:PORT, with a port of 1 to 65535", url);
    }
    *rest = 0;
    colon[colon[-1] == ']' ? -1 : 0] = 0;
    const struct addrinfo kind = {.ai_socktype = SOCK_DGRAM};
    struct addrinfo *found = NULL;
    const int error = getaddrinfo(host, colon + 1, &kind, &found);
    if (error) {
        refuse("%s: cannot open the radio: %s", url, gai_strerror(error));
    }
    const int descriptor = socket(found->ai_family, SOCK_DGRAM | SOCK_NONBLOCK, 0);
    if (descriptor < 0 || bind(descriptor, found->ai_addr, found->ai_addrlen)) {
        refuse("%s: cannot open the radio: %s", url, strerror(errno));
    }
    freeaddrinfo(found);
    free(host);
    return descriptor;
}

void radio_open(radio_t *radio, const char *url, uint32_t baud, bool flow_control) {
    *radio = (radio_t){.device = url, .baud = baud, .flow_control = flow_control, .awake = true};
    if (after(url, "udp://")) {
        radio->kind = RADIO_UDP;
        radio->descriptor = open_udp(url, after(url, "udp://"));
        return;
    }
    if (after(url, "kiss:") || after(url, "xbee:")) {
        radio->kind = after(url, "kiss:") ? RADIO_KISS : RADIO_XBEE;
        radio->device = strchr(url, ':') + 1;
    }
    const char *problem = "give a serial port, kiss:PORT, xbee:PORT or udp://HOST:PORT";
    const bool is_path = *radio->device && !strstr(radio->device, "://");
    radio->descriptor = is_path ? serial_open(radio->device, baud, flow_control, &problem) : -1;
    if (radio->descriptor < 0) {
        refuse("%s: cannot open the radio: %s", url, problem);
    }
}

static void lose(radio_t *radio, const char *problem) {
    say("radio lost: %s", problem);
    serial_discard_queued(radio->descriptor); /* closing would wait for them */
    close(radio->descriptor);
    radio->descriptor = -1;
}

static void reopen(radio_t *radio) {
    const char *problem = NULL;
    radio->descriptor = serial_open(radio->device, radio->baud, radio->flow_control, &problem);
    if (radio->descriptor >= 0) {
        say("radio is back");
        serial_set_dtr(radio->descriptor, radio->awake);
    }
}

static bool wait_for(int descriptor, short event, uint32_t wait_ms) {
    struct pollfd wanted = {descriptor, event, 0};
    return poll(&wanted, 1, (int)wait_ms) > 0;
}

static buoyhawk_heard_t hear_packets(radio_t *radio, buoyhawk_t *buoy, const uint8_t *data, size_t size,
                                     uint32_t now_ms) {
    buoyhawk_heard_t most = BUOYHAWK_HEARD_NOTHING;
    for (size_t i = 0; i < size; i++) {
        packet_t packet;
        if ((radio->kind == RADIO_KISS ? kiss_decode : xbee_decode)(&radio->decoder, data[i], &packet)) {
            const buoyhawk_heard_t heard = buoyhawk_hear(buoy, packet.data, packet.size, now_ms);
            if (heard == BUOYHAWK_HEARD_CALL && packet.source) {
                memcpy(&radio->aircraft.bytes, packet.source, XBEE_ADDRESS_BYTES);
            }
            most = heard > most ? heard : most;
        }
    }
    return most;
}

static buoyhawk_heard_t receive(radio_t *radio, buoyhawk_t *buoy, uint32_t now_ms) {
    uint8_t data[4096];
    address_t source = {.size = sizeof source.bytes};
    const bool udp = radio->kind == RADIO_UDP;
    const ssize_t size =
        udp ? recvfrom(radio->descriptor, data, sizeof data, 0, (struct sockaddr *)&source.bytes, &source.size)
            : read(radio->descriptor, data, sizeof data);
    if (!udp && (!size || (size < 0 && errno != EAGAIN && errno != EINTR))) {
        lose(radio, size ? strerror(errno) : "the device has gone");
    }
    if (size <= 0 || !radio->awake) {
        return BUOYHAWK_HEARD_NOTHING;
    }
    if (radio->kind == RADIO_KISS || radio->kind == RADIO_XBEE) {
        return hear_packets(radio, buoy, data, (size_t)size, now_ms);
    }
    const buoyhawk_heard_t heard = buoyhawk_hear(buoy, data, (size_t)size, now_ms);
    if (udp && heard == BUOYHAWK_HEARD_CALL) {
        radio->aircraft = source;
    }
    return heard;
}

buoyhawk_heard_t radio_listen(radio_t *radio, buoyhawk_t *buoy, uint64_t since_ms, uint32_t wait_ms) {
    if (radio->descriptor < 0) {
        wait_for(-1, 0, wait_ms < REOPEN_MS ? wait_ms : REOPEN_MS);
        reopen(radio);
        return BUOYHAWK_HEARD_NOTHING;
    }
    if (wait_for(radio->descriptor, POLLIN, 0)) {
        return receive(radio, buoy, (uint32_t)since_ms);
    }
    const uint64_t latest_ms = clock_ms() + wait_ms;
    if (!wait_ms || !wait_for(radio->descriptor, POLLIN, wait_ms)) {
        return BUOYHAWK_HEARD_NOTHING;
    }
    const uint64_t now_ms = clock_ms();
    return receive(radio, buoy, (uint32_t)(now_ms < latest_ms ? now_ms : latest_ms));
}

bool radio_is_behind(radio_t *radio) {
    const int queued = radio->kind == RADIO_UDP || radio->descriptor < 0 ? 0 : serial_queued_bytes(radio->descriptor);
    if (queued <= QUEUED_BYTES || (uint32_t)queued <= radio->baud / 10 * QUEUED_MS / 1000) {
        radio->moving_ms = clock_ms();
        return false;
    }
    if (clock_ms() - radio->moving_ms > STUCK_MS + (uint64_t)ENCODED_BYTES * 10000 / radio->baud) {
        serial_discard_queued(radio->descriptor);
    }
    return true;
}

static void write_port(radio_t *radio, const uint8_t *data, size_t size) {
    while (size && radio->descriptor >= 0) {
        const ssize_t written = write(radio->descriptor, data, size);
        if (written > 0) {
            data += written;
            size -= (size_t)written;
        } else if (errno != EAGAIN && errno != EINTR) {
            lose(radio, strerror(errno));
        } else if (!wait_for(radio->descriptor, POLLOUT, STUCK_MS)) {
            lose(radio, "it takes no bytes");
        }
    }
}

void radio_write(radio_t *radio, const uint8_t *data, size_t size) {
    const size_t most[] = {SIZE_MAX, KISS_PACKET_BYTES, XBEE_PACKET_BYTES, UDP_PACKET_BYTES};
    const address_t *aircraft = &radio->aircraft;
    uint8_t out[ENCODED_BYTES];
    while (size) {
        const size_t part = size < most[radio->kind] ? size : most[radio->kind];
        if (radio->kind == RADIO_UDP) { /* a mesh refuses packets for a node that is out of range */
            (void)sendto(radio->descriptor, data, part, 0, (const struct sockaddr *)&aircraft->bytes, aircraft->size);
        } else if (radio->kind == RADIO_XBEE) {
            write_port(radio, out, xbee_encode(data, part, (const uint8_t *)&aircraft->bytes, out));
        } else if (radio->kind == RADIO_KISS) {
            write_port(radio, out, kiss_encode(data, part, out));
        } else {
            write_port(radio, data, part);
        }
        data += part;
        size -= part;
    }
}

void radio_set_awake(radio_t *radio, bool awake) {
    if (awake != radio->awake && radio->kind != RADIO_UDP && radio->descriptor >= 0) {
        serial_set_dtr(radio->descriptor, awake);
    }
    radio->awake = awake;
}
