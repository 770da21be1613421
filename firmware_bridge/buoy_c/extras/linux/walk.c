#include "walk.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "system.h"

bool same_version(version_t a, version_t b) { return a.size == b.size && a.modified_ns == b.modified_ns; }

static version_t version_in(const struct stat *status) {
    const uint64_t modified_ns = (uint64_t)status->st_mtim.tv_sec * 1000000000 + (uint64_t)status->st_mtim.tv_nsec;
    return (version_t){status->st_size, (int64_t)modified_ns};
}

bool version_of(int folder, const char *name, version_t *version) {
    struct stat status;
    if (fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) || !S_ISREG(status.st_mode)) {
        return false;
    }
    *version = version_in(&status);
    return true;
}

int by_name(const void *a, const void *b) { return strcmp(*(char *const *)a, *(char *const *)b); }

static void add(listing_t *listing, entry_t entry) {
    listing->entries = with_room(listing->entries, listing->count, sizeof entry);
    listing->entries[listing->count++] = entry;
}

/* `prefix` is empty, or ends with a slash. */
static void read_folder(int top, const char *prefix, listing_t *files, listing_t *folders) {
    const int descriptor = openat(top, *prefix ? prefix : ".", O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    DIR *folder = descriptor < 0 ? NULL : fdopendir(descriptor);
    if (!folder) {
        add(files, (entry_t){format_text("%s", prefix), {0, 0}, false});
        if (descriptor >= 0) {
            close(descriptor);
        }
        return;
    }
    for (const struct dirent *found = readdir(folder); found; found = readdir(folder)) {
        const char *name = found->d_name;
        struct stat status;
        if (!strcmp(name, ".") || !strcmp(name, "..") || fstatat(descriptor, name, &status, AT_SYMLINK_NOFOLLOW)) {
            continue;
        }
        if (!S_ISDIR(status.st_mode)) {
            add(files, (entry_t){format_text("%s%s", prefix, name), version_in(&status), S_ISREG(status.st_mode)});
        } else if (*prefix || strcmp(name, DELIVERED) != 0) {
            add(folders, (entry_t){format_text("%s%s/", prefix, name), {0, 0}, false});
        }
    }
    closedir(folder);
}

listing_t walk(int folder) {
    listing_t files = {NULL, 0};
    listing_t folders = {NULL, 0};
    read_folder(folder, "", &files, &folders);
    for (size_t i = 0; i < folders.count; i++) {
        char *prefix = folders.entries[i].name;
        read_folder(folder, prefix, &files, &folders);
        free(prefix);
    }
    free(folders.entries);
    if (files.count) {
        qsort(files.entries, files.count, sizeof(entry_t), by_name);
    }
    return files;
}
