/* Everything under a folder. */
#ifndef WALK_H
#define WALK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define DELIVERED ".delivered"

/* All that a FAT card keeps of a file, besides its name and its bytes. */
typedef struct {
    int64_t size;
    int64_t modified_ns;
} version_t;

typedef struct {
    char *name;
    version_t version;
    bool plain; /* not a link, a pipe or a folder that cannot be read */
} entry_t;

typedef struct {
    entry_t *entries;
    size_t count;
} listing_t;

bool same_version(version_t a, version_t b);

/* False unless it is a plain file. */
bool version_of(int folder, const char *name, version_t *version);

/* In order of name, following no link, and leaving out a DELIVERED at the top. The caller frees the names and entries.
 */
listing_t walk(int folder);

/* For `qsort` and `bsearch`, of any structure that begins with its name. */
int by_name(const void *a, const void *b);

#endif
