/* What the calls of the simulated disk (`disk_calls.c`) share with its controls (`disk.c`). */
#pragma once

#include "tests/sim/name_tree.h"

struct file {
    struct sim_disk *disk;
    struct inode *inode;
    char *path;
    bool is_writable;
};

struct fault_plan {
    unsigned mask;
    uint64_t skip;
    uint64_t count;
};

struct sim_disk {
    struct disk interface;
    struct sim_disk_settings settings;
    struct sim_random random;
    struct name_tree names;
    LIST(struct file *) files;

    bool is_dead;
    struct fault_plan failure;
    struct fault_plan death;

    uint64_t counts[SIM_OPERATION_COUNT];
    uint64_t failure_count;
};

struct disk sim_disk_calls(void);
