/* The agent's callbacks on a Linux file system: an outbox, its ledger, and an inbox. */
#ifndef STORAGE_H
#define STORAGE_H

#include "buoyhawk.h"
#include "delivered.h"

#define MAX_FILES 16384U

/* The agent is told of a change only once the file has been still for a while, or restless for longer. */
typedef struct {
    char *name;
    version_t seen;
    version_t told;
    uint64_t told_ms; /* when `told` was last known to be true */
    bool is_told;
    bool fit;
} watched_t;

typedef struct {
    int outbox;
    int inbox; /* or -1 */
    int ledger;
    uint8_t *ledger_bytes; /* so that a full disk can still be collected */
    bool ledger_failed;
    delivered_t delivered;
    watched_t *files; /* in order of name */
    size_t count;
    bool scanned;
    size_t next_listed;
    int reading; /* the last file that was read, or -1 */
    char reading_name[BUOYHAWK_NAME_BYTES];
} storage_t;

/* Refuses folders that cannot be used, and fills in the callbacks. `inbox` may be NULL. */
void storage_open(storage_t *storage, const char *outbox, const char *inbox, buoyhawk_config_t *config);

/* Looks at the outbox again. True if the agent should too. */
bool storage_scan(storage_t *storage, uint64_t now_ms);

/* The next read opens its file afresh, in case another has taken its name. */
void storage_rest(storage_t *storage);

#endif
