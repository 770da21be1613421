/* An outbox's `.delivered` folder.
 *
 * A program that holds a file open goes on writing to it wherever it is moved, and whether or not the agent is running.
 * So each move is first written in a journal, and a file that no longer fits its entry goes back. */
#ifndef DELIVERED_H
#define DELIVERED_H

#include "walk.h"

#define STATE_FOLDER DELIVERED "/" DELIVERED /* where no file of the outbox can be moved to */

typedef struct {
    char *aside; /* its name in the folder */
    char *name;  /* in the outbox */
    version_t version;
} move_t;

typedef struct {
    int outbox;
    move_t *moves; /* the oldest first */
    size_t count;
} delivered_t;

/* Sends back every file that has changed, and takes those that the journal lacks as they are. */
void delivered_open(delivered_t *delivered, int outbox);

/* Sends back those of the latest files that have changed. */
void delivered_watch(delivered_t *delivered);

bool delivered_add(delivered_t *delivered, const char *name, version_t version);

#endif
