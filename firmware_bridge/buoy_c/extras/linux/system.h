/* The program's messages, memory, clock and small files. */
#ifndef SYSTEM_H
#define SYSTEM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PRINTF_LIKE __attribute__((format(printf, 1, 2)))

/* One line on the standard error. A control character in a file's name, which could forge a line, becomes `?`. */
PRINTF_LIKE void say(const char *format, ...);

/* For bad input: says why, and exits with 2. */
PRINTF_LIKE __attribute__((noreturn)) void refuse(const char *format, ...);

/* These exit if there is no memory. */
PRINTF_LIKE char *format_text(const char *format, ...);
void *with_room(void *items, size_t count, size_t item_bytes); /* for one more in an array that begins as NULL */

/* It goes on while the computer is suspended. */
uint64_t clock_ms(void);

/* Up to `room` - 1 bytes and a zero, with any byte-order mark dropped and UTF-16 narrowed. Returns the length, or -1
 * with `errno` set, to EFBIG if the file is longer. */
long read_text(const char *path, char *text, size_t room);

bool write_fully(int descriptor, const void *data, size_t size, uint64_t offset);

/* Refuses anything but a folder that this user can change. Returns its descriptor. */
int open_folder(const char *path, const char *role);

#endif
