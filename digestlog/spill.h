/* Moves the blocks of a digest log between memory and disk. One job runs at a time, so a file is
 * never removed while it is being written or read. */
#pragma once

#include "digestlog/chain.h"

/* Begins what is due: reading the blocks that cursors wait for, writing those that have waited
 * too long or take too much memory, and removing unwanted files. */
void spill_schedule(struct digestlog *log);

/* Waits for the job, and for the removals that are due. */
void spill_close(struct digestlog *log);

/* Removes files and empties the list. It blocks, and is safe on any thread. */
void spill_remove_files(const struct digestlog *log, struct file_numbers *files);
