/* What the store does when the disk gives back other bytes than it was given. */
#pragma once

#include "store/frame.h"
#include "store/index.h"

struct store;

struct damage {
    char alarm[ERROR_MESSAGE_SIZE]; /* the first damage found since the start; or empty */
    char latest[ERROR_MESSAGE_SIZE];
    LIST(char *) beyond_frames; /* what the cold start found that no scan of a segment shows */
};

/* Logs it, counts it, and raises the alarm. */
void damage_report(struct store *store, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Keeps the last report for store_inspect. */
void damage_keep_for_inspection(struct store *store);

void damage_free(struct damage *damage);

/* Replaces an entry's damaged record with a stand-in, which goes on hiding its older copies, and
 * takes back the marks that claim it. `key` is NULL if that is damaged too. False if nothing can be
 * written now. */
bool damage_lose_record(struct store *store, uint32_t number, const struct slice *key);
