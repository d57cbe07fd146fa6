/* The state of a digest log, shared by the files of this folder: a chain of blocks, oldest first.
 * Those at its front are on disk, the full ones after them wait in memory, and the last one is
 * being filled. The functions here change only memory. */
#pragma once

#include "digestlog/block.h"

struct block {
    struct block *older;
    struct block *newer;
    struct block_header header;
    struct buffer items; /* empty while the block is only on disk */
    uint64_t file;       /* its number; 0 until a write begins */
    uint64_t full_since; /* steady ns */
    bool is_busy;        /* a worker reads or writes it */
    bool is_dropped;     /* it left the chain while busy */
};

struct digestlog_cursor {
    struct digestlog *log;
    struct digestlog_cursor *next;
    uint64_t after;

    struct block *block; /* NULL: lost */
    size_t offset;
    uint64_t passed_cut; /* the serial number of the last cut that it passed as the newest */
    size_t shown_size;   /* what digestlog_advance adds to `offset` */
    uint64_t shown_cut;  /* and what it makes of `passed_cut` */

    bool is_waiting;
    callback_fn loaded;
    void *context;
};

/* A cut enters a block only with the entry after it. Until then it can be replaced for free. */
struct newest_cut {
    uint64_t serial; /* 0: there is none */
    uint64_t time;
    struct buffer marks;
};

struct file_numbers {
    LIST(uint64_t) list;
};

struct digestlog {
    struct env *env;
    struct block_folder folder;
    uint64_t size_max;
    uint64_t origin;

    struct block *oldest;
    struct block *unwritten; /* the oldest without a file; at the latest, `filling` */
    struct block *filling;   /* never NULL, and perhaps empty */
    uint64_t full_bytes;     /* of all before `filling` */
    uint64_t unwritten_bytes;

    struct newest_cut cut;
    uint64_t last_cut_serial;
    uint64_t reset_at;
    uint64_t trimmed;
    uint64_t overflows;
    struct digestlog_cursor *cursors;

    uint64_t last_file;
    struct file_numbers unwanted; /* files to remove */
    struct spill *spill;          /* NULL until the loop first needs it */

    LIST(struct digestlog_entry) replayed;
    uint64_t replay_floor; /* what was replayed at or before it is not kept */
};

static inline bool block_is_in_memory(const struct block *block)
{
    return block->items.size == block->header.items_size;
}

static inline uint64_t block_size(const struct block *block)
{
    return block->header.items_size == 0 ? 0 : BLOCK_HEADER_SIZE + block->header.items_size;
}

void block_free(struct block *block);

/* An empty chain that starts at 0. */
void chain_init(struct digestlog *log);
void chain_free(struct digestlog *log);

/* Adds a block that an earlier start wrote. No entry has been appended yet. */
void chain_adopt(struct digestlog *log, uint64_t file, const struct block_header *header);

/* Appends the newest cut, if there is one, and an entry. True if that took a new block. */
bool chain_append(struct digestlog *log, const struct digestlog_entry *entry);

/* Drops the oldest block; if that is the one being filled, empties it. A cursor that had yet to
 * read it is lost. */
void chain_drop_oldest(struct digestlog *log);

/* Drops every block, loses every cursor, and starts again at `time`. */
void chain_reset(struct digestlog *log, uint64_t time);

/* The first block with an entry after `time`, or else the one being filled. */
struct block *chain_find(const struct digestlog *log, uint64_t time);

/* Whether a cursor stands in this block, before something that it has yet to read. */
bool chain_is_being_read(const struct digestlog *log, const struct block *block);

/* Frees the items of a block that is on disk, unless a cursor stands in it. */
void chain_release(const struct digestlog *log, struct block *block);
