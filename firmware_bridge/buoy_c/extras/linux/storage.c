#include "storage.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "system.h"

#define LEDGER STATE_FOLDER "/hashes"
#define PARCEL ".parcel"
#define INBOX_BYTES 65536U
#define RESTLESS_MS 60000U
#define MOST_FOLDERS 31U

static bool is_fit(const entry_t *entry) {
    size_t folders = 0;
    for (const char *at = entry->name; *at; at++) {
        folders += *at == '/';
    }
    return entry->plain && entry->version.size <= UINT32_MAX && strlen(entry->name) <= 1024 && folders <= MOST_FOLDERS;
}

static watched_t *find(const storage_t *storage, const char *name) {
    return storage->count ? bsearch(&name, storage->files, storage->count, sizeof(watched_t), by_name) : NULL;
}

/* Returns whether the agent has news of it. */
static bool watch(const storage_t *storage, const entry_t *entry, uint64_t now_ms, watched_t *file) {
    const watched_t *known = find(storage, entry->name);
    const bool still = !storage->scanned || (known && same_version(known->seen, entry->version));
    const bool fit = is_fit(entry);
    if (!fit && (!known || known->fit)) {
        say("%s: not sent: it is no plain file, is 4 GiB or more, or has too long a name", entry->name);
    }
    *file = known ? *known : (watched_t){.told_ms = now_ms};
    file->name = entry->name;
    file->seen = entry->version;
    if (fit && !still && now_ms - file->told_ms < RESTLESS_MS) {
        file->fit |= !file->is_told;
        return false;
    }
    const bool news = !file->is_told || fit != file->fit || (fit && !same_version(file->told, file->seen));
    file->told = file->seen;
    file->told_ms = now_ms;
    file->is_told = true;
    file->fit = fit;
    return news;
}

bool storage_scan(storage_t *storage, uint64_t now_ms) {
    delivered_watch(&storage->delivered);
    const listing_t listing = walk(storage->outbox);
    const char *next_name = storage->next_listed < storage->count ? storage->files[storage->next_listed].name : NULL;
    watched_t *files = NULL;
    size_t next_listed = 0;
    size_t told = 0;
    bool news = false;
    for (size_t i = 0; i < listing.count; i++) {
        files = with_room(files, i, sizeof *files);
        news |= watch(storage, &listing.entries[i], now_ms, &files[i]);
        told += files[i].is_told;
        next_listed += !next_name || strcmp(files[i].name, next_name) < 0;
    }
    for (size_t i = 0; i < storage->count; i++) {
        told -= storage->files[i].is_told;
        free(storage->files[i].name);
    }
    free(storage->files);
    free(listing.entries);
    storage->files = files;
    storage->count = listing.count;
    storage->next_listed = next_listed;
    storage->scanned = true;
    return news || told != 0;
}

void storage_rest(storage_t *storage) {
    if (storage->reading >= 0) {
        close(storage->reading);
        storage->reading = -1;
    }
}

static buoyhawk_list_t list_file(void *context, bool rewind, buoyhawk_file_t *file) {
    storage_t *storage = context;
    storage_rest(storage);
    for (size_t i = rewind ? 0 : storage->next_listed; i < storage->count; i++) {
        const watched_t *watched = &storage->files[i];
        if (watched->is_told) {
            const uint64_t modified_ns = (uint64_t)watched->told.modified_ns;
            storage->next_listed = i + 1;
            file->size = (uint32_t)watched->told.size;
            file->stamp = (uint32_t)(modified_ns ^ modified_ns >> 32);
            (void)snprintf(file->name, sizeof file->name, "%s", watched->name);
            return watched->fit ? BUOYHAWK_LIST_FILE : BUOYHAWK_LIST_UNFIT;
        }
    }
    return BUOYHAWK_LIST_END;
}

static int read_file(void *context, const char *name, uint32_t offset, uint8_t *data, size_t size) {
    storage_t *storage = context;
    if (storage->reading < 0 || strcmp(storage->reading_name, name) != 0) {
        storage_rest(storage);
        /* Should a link or a pipe have taken the file's place, neither follow it nor wait on it. */
        storage->reading = openat(storage->outbox, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY);
        (void)snprintf(storage->reading_name, sizeof storage->reading_name, "%s", name);
    }
    const ssize_t count = storage->reading < 0 ? -1 : pread(storage->reading, data, size, (off_t)offset);
    if (count < 0) {
        say("%s: %s", name, strerror(errno));
    }
    return (int)count;
}

static bool release_file(void *context, const char *name, uint32_t size) {
    storage_t *storage = context;
    watched_t *watched = find(storage, name);
    version_t version;
    storage_rest(storage);
    if (!watched || !version_of(storage->outbox, name, &version) || !same_version(version, watched->told) ||
        version.size != size || !delivered_add(&storage->delivered, name, version)) {
        return false;
    }
    say("delivered %s (%lu bytes)", name, (unsigned long)size);
    *watched = (watched_t){.name = watched->name, .seen = {-1, 0}, .told_ms = clock_ms(), .fit = true};
    return true;
}

static bool load(void *context, uint32_t offset, uint8_t *data, size_t size) {
    const storage_t *storage = context;
    memcpy(data, storage->ledger_bytes + offset, size);
    return true;
}

/* The session's entropy is real here, so only an inbox needs what is saved to outlast the program. */
static bool save(void *context, uint32_t offset, const uint8_t *data, size_t size) {
    storage_t *storage = context;
    const bool vital = offset < BUOYHAWK_LEDGER_BYTES(0) && storage->inbox >= 0;
    const bool saved = write_fully(storage->ledger, data, size, offset) && !(vital && fsync(storage->ledger));
    if (!saved && !storage->ledger_failed) {
        say("warning: %s: %s", LEDGER, strerror(errno));
    }
    storage->ledger_failed = !saved;
    if (saved || !vital) {
        memcpy(storage->ledger_bytes + offset, data, size);
    }
    return saved || !vital;
}

static bool inbox_result(bool succeeded) {
    if (!succeeded) {
        say("a file for the inbox was refused: %s", strerror(errno));
    }
    return succeeded;
}

static bool write_parcel(void *context, uint32_t offset, const uint8_t *data, size_t size) {
    const storage_t *storage = context;
    const int file = openat(storage->inbox, PARCEL, O_WRONLY | O_NOFOLLOW | (offset ? 0 : O_CREAT | O_TRUNC), 0666);
    const bool written =
        inbox_result(file >= 0 && write_fully(file, data, size, offset) && !fsync(file) && !fsync(storage->inbox));
    if (file >= 0) {
        close(file);
    }
    return written;
}

static bool name_parcel(void *context, const char *name) {
    const storage_t *storage = context;
    if (renameat(storage->inbox, PARCEL, storage->inbox, name)) {
        return inbox_result(errno == ENOENT);
    }
    say("received %s", name);
    (void)fsync(storage->inbox); /* if it fails, the file is there all the same */
    return true;
}

static void sync_folder(int outbox, const char *path) {
    const int folder = openat(outbox, path, O_RDONLY | O_DIRECTORY);
    if (folder >= 0) {
        (void)fsync(folder);
        close(folder);
    }
}

static void open_ledger(storage_t *storage, const char *outbox) {
    (void)mkdirat(storage->outbox, DELIVERED, 0777);
    (void)mkdirat(storage->outbox, STATE_FOLDER, 0777);
    storage->ledger = openat(storage->outbox, LEDGER, O_RDWR | O_CREAT | O_NOFOLLOW, 0666);
    if (storage->ledger < 0 && errno != ENOSPC) {
        refuse("%s/%s: %s", outbox, LEDGER, strerror(errno));
    }
    sync_folder(storage->outbox, STATE_FOLDER);
    sync_folder(storage->outbox, DELIVERED);
    sync_folder(storage->outbox, ".");
    storage->ledger_bytes = calloc(BUOYHAWK_LEDGER_BYTES(MAX_FILES), 1);
    if (!storage->ledger_bytes ||
        (storage->ledger >= 0 && read(storage->ledger, storage->ledger_bytes, BUOYHAWK_LEDGER_BYTES(MAX_FILES)) < 0)) {
        refuse("%s/%s: %s", outbox, LEDGER, strerror(errno));
    }
}

void storage_open(storage_t *storage, const char *outbox, const char *inbox, buoyhawk_config_t *config) {
    *storage = (storage_t){.outbox = open_folder(outbox, "outbox"), .inbox = -1, .reading = -1};
    if (flock(storage->outbox, LOCK_EX | LOCK_NB) && errno == EWOULDBLOCK) {
        refuse("%s: another agent is serving this outbox", outbox);
    }
    if (inbox) {
        storage->inbox = open_folder(inbox, "inbox");
        config->inbox_bytes = INBOX_BYTES;
        config->write_parcel = write_parcel;
        config->name_parcel = name_parcel;
    }
    open_ledger(storage, outbox);
    delivered_open(&storage->delivered, storage->outbox);
    config->context = storage;
    config->max_files = MAX_FILES;
    config->list = list_file;
    config->read = read_file;
    config->release = release_file;
    config->load = load;
    config->save = save;
}
