#include "system.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static void print_line(const char *prefix, char *line) {
    for (char *at = line; *at; at++) {
        if ((unsigned char)*at < ' ' || *at == 0x7F) {
            *at = '?';
        }
    }
    (void)fprintf(stderr, "%s%s\n", prefix, line);
}

void say(const char *format, ...) {
    char line[4096];
    va_list values;
    va_start(values, format);
    (void)vsnprintf(line, sizeof line, format, values);
    va_end(values);
    print_line("", line);
}

void refuse(const char *format, ...) {
    char line[4096];
    va_list values;
    va_start(values, format);
    (void)vsnprintf(line, sizeof line, format, values);
    va_end(values);
    print_line("buoyhawk-buoy: ", line);
    exit(2);
}

static void *needed(void *memory) {
    if (!memory) {
        say("buoyhawk-buoy: out of memory");
        exit(1);
    }
    return memory;
}

char *format_text(const char *format, ...) {
    char *text = NULL;
    va_list values;
    va_start(values, format);
    const int length = vasprintf(&text, format, values);
    va_end(values);
    return needed(length < 0 ? NULL : text);
}

void *with_room(void *items, size_t count, size_t item_bytes) {
    const bool full = (count & (count - 1)) == 0; /* its capacity doubles */
    return full ? needed(realloc(items, (count ? 2 * count : 1) * item_bytes)) : items;
}

uint64_t clock_ms(void) {
    struct timespec now = {0, 0};
    clock_gettime(CLOCK_BOOTTIME, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static size_t narrow(char *text, size_t size) {
    const bool little = size >= 2 && !memcmp(text, "\xFF\xFE", 2);
    size_t length = 0;
    if (little || (size >= 2 && !memcmp(text, "\xFE\xFF", 2))) {
        for (size_t i = 2; i + 1 < size; i += 2) {
            text[length++] = (char)(text[i + little] ? '?' : text[i + !little]);
        }
        return length;
    }
    const size_t mark = size >= 3 && !memcmp(text, "\xEF\xBB\xBF", 3) ? 3 : 0;
    memmove(text, text + mark, size - mark);
    return size - mark;
}

long read_text(const char *path, char *text, size_t room) {
    const int file = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY);
    if (file < 0) {
        return -1;
    }
    const ssize_t size = read(file, text, room);
    const int error = size < 0 ? errno : EFBIG;
    close(file);
    if (size < 0 || (size_t)size == room) {
        errno = error;
        return -1;
    }
    size_t length = narrow(text, (size_t)size);
    length -= length && text[length - 1] == '\x1A';
    text[length] = 0;
    return (long)length;
}

bool write_fully(int descriptor, const void *data, size_t size, uint64_t offset) {
    for (size_t done = 0; done < size;) {
        const ssize_t part = pwrite(descriptor, (const char *)data + done, size - done, (off_t)(offset + done));
        if (part <= 0) {
            return false;
        }
        done += (size_t)part;
    }
    return true;
}

int open_folder(const char *path, const char *role) {
    const int folder = open(path, O_RDONLY | O_DIRECTORY);
    if (folder < 0 && (errno == ENOENT || errno == ENOTDIR)) {
        refuse("%s: the %s is not a folder; create it", path, role);
    }
    if (folder < 0 || access(path, R_OK | W_OK | X_OK)) {
        refuse("%s: this user cannot read and change the %s: %s", path, role, strerror(errno));
    }
    return folder;
}
