#include "delivered.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "system.h"

#define JOURNAL STATE_FOLDER "/moves"
#define WATCHED_FILES 1000U
#define LONGEST_STEM 200 /* leaves a name room for a number */

/* Makes each folder of `path`. False if a file or a link stands in the way. */
static bool make_folders(int top, char *path) {
    bool made = true;
    for (char *slash = strchr(path, '/'); slash && made; slash = strchr(slash + 1, '/')) {
        struct stat status;
        *slash = 0;
        (void)mkdirat(top, path, 0777);
        made = !fstatat(top, path, &status, AT_SYMLINK_NOFOLLOW) && S_ISDIR(status.st_mode);
        *slash = '/';
    }
    return made;
}

static const char *last_part(const char *name) {
    const char *slash = strrchr(name, '/');
    return slash ? slash + 1 : name;
}

/* A path under `prefix` that names nothing: `log.csv`, or else `log~2.csv` and so on. */
static char *vacant_place(int outbox, const char *prefix, const char *name) {
    char *path = format_text("%s%s", prefix, name);
    if (!make_folders(outbox, path)) {
        name = last_part(name);
        free(path);
        path = format_text("%s%s", prefix, name);
    }
    const char *last = last_part(name);
    const char *dot = strrchr(last, '.');
    const char *suffix = dot && dot != last && strlen(dot) <= 16 ? dot : last + strlen(last);
    const int kept = (int)((suffix - last > LONGEST_STEM ? last + LONGEST_STEM : suffix) - name);
    struct stat status;
    for (unsigned count = 2; !fstatat(outbox, path, &status, AT_SYMLINK_NOFOLLOW); count++) {
        free(path);
        path = format_text("%s%.*s~%u%s", prefix, kept, name, count, suffix);
    }
    return path;
}

/* An entry is a line, whose fields each end with a zero byte. A power cut may leave the last one short. */
static void print_move(FILE *journal, const move_t *move) {
    (void)fprintf(journal, "%" PRId64 " %" PRId64 "%c%s%c%s%c\n", move->version.size, move->version.modified_ns, 0,
                  move->aside, 0, move->name, 0);
}

static FILE *open_stream(int outbox, const char *path, int flags, const char *mode) {
    const int file = openat(outbox, path, flags | O_NOFOLLOW, 0666);
    return file < 0 ? NULL : fdopen(file, mode);
}

static bool write_moves(int outbox, const char *path, int flags, const move_t *moves, size_t count) {
    FILE *journal = open_stream(outbox, path, O_WRONLY | O_CREAT | flags, "w");
    if (!journal) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        print_move(journal, &moves[i]);
    }
    const bool synced = !fflush(journal) && !ferror(journal) && !fsync(fileno(journal));
    return !fclose(journal) && synced;
}

static void remember(delivered_t *delivered, move_t move) {
    delivered->moves = with_room(delivered->moves, delivered->count, sizeof move);
    delivered->moves[delivered->count++] = move;
}

static void forget(delivered_t *delivered, size_t index) {
    free(delivered->moves[index].aside);
    free(delivered->moves[index].name);
    delivered->count--;
    memmove(delivered->moves + index, delivered->moves + index + 1, (delivered->count - index) * sizeof(move_t));
}

static bool read_field(FILE *journal, char **field) {
    size_t room = 0;
    const ssize_t size = getdelim(field, &room, 0, journal);
    return size > 1 && (*field)[size - 1] == 0;
}

static bool stays_inside(const char *name) {
    char *padded = format_text("/%s/", name);
    const bool inside = !strstr(padded, "/../") && !strstr(padded, "//");
    free(padded);
    return inside;
}

/* Keeps the entries of files that are there, and of each only the latest. Marks those files as not `plain`. */
static void read_journal(delivered_t *delivered, const listing_t *present) {
    FILE *journal = present->count ? open_stream(delivered->outbox, JOURNAL, O_RDONLY, "r") : NULL;
    for (bool whole = journal; whole;) {
        move_t move = {NULL, NULL, {0, 0}};
        char *numbers = NULL;
        whole = read_field(journal, &numbers) && read_field(journal, &move.aside) && read_field(journal, &move.name);
        if (whole) {
            char *rest = NULL;
            move.version.size = strtoll(numbers, &rest, 10);
            move.version.modified_ns = strtoll(rest, NULL, 10);
        }
        remember(delivered, move);
        free(numbers);
        if (!whole || !stays_inside(move.name)) {
            forget(delivered, delivered->count - 1);
        }
    }
    if (journal) {
        (void)fclose(journal);
    }
    for (size_t i = delivered->count; i-- > 0;) {
        entry_t *entry = bsearch(&delivered->moves[i], present->entries, present->count, sizeof *entry, by_name);
        if (entry && entry->plain) {
            entry->plain = false;
        } else {
            forget(delivered, i);
        }
    }
}

/* Returns whether the file is still here. */
static bool check(const delivered_t *delivered, const move_t *move) {
    char *path = format_text(DELIVERED "/%s", move->aside);
    version_t version;
    bool here = version_of(delivered->outbox, path, &version);
    if (here && !same_version(version, move->version)) {
        char *target = vacant_place(delivered->outbox, "", move->name);
        here = renameat(delivered->outbox, path, delivered->outbox, target) != 0;
        free(target);
    }
    free(path);
    return here;
}

static void check_from(delivered_t *delivered, size_t first) {
    for (size_t i = delivered->count; i-- > first;) {
        if (!check(delivered, &delivered->moves[i])) {
            forget(delivered, i);
        }
    }
}

void delivered_open(delivered_t *delivered, int outbox) {
    const int folder = openat(outbox, DELIVERED, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    const listing_t present = walk(folder);
    *delivered = (delivered_t){outbox, NULL, 0};
    read_journal(delivered, &present);
    for (size_t i = 0; i < present.count; i++) {
        const entry_t *entry = &present.entries[i];
        if (entry->plain) {
            remember(delivered, (move_t){entry->name, format_text("%s", entry->name), entry->version});
        } else {
            free(entry->name);
        }
    }
    free(present.entries);
    close(folder);
    check_from(delivered, 0);
    if (!write_moves(outbox, JOURNAL ".new", O_TRUNC, delivered->moves, delivered->count) ||
        renameat(outbox, JOURNAL ".new", outbox, JOURNAL)) {
        say("warning: %s: %s", JOURNAL, strerror(errno));
    }
}

void delivered_watch(delivered_t *delivered) {
    check_from(delivered, delivered->count > WATCHED_FILES ? delivered->count - WATCHED_FILES : 0);
}

bool delivered_add(delivered_t *delivered, const char *name, version_t version) {
    const int outbox = delivered->outbox;
    char *target = vacant_place(outbox, DELIVERED "/", name);
    const move_t move = {format_text("%s", target + sizeof DELIVERED), format_text("%s", name), version};
    for (size_t i = delivered->count; i-- > 0;) {
        if (!strcmp(delivered->moves[i].aside, move.aside)) { /* someone has taken that one away */
            forget(delivered, i);
        }
    }
    remember(delivered, move);
    char folder[] = STATE_FOLDER "/";
    const bool moved = make_folders(outbox, folder) && write_moves(outbox, JOURNAL, O_APPEND, &move, 1) &&
                       !renameat(outbox, name, outbox, target);
    if (!moved) {
        say("%s: left where it is: %s", name, strerror(errno));
        forget(delivered, delivered->count - 1);
    }
    free(target);
    return moved;
}
