/* The real world: a libevent loop with worker threads, the file system, and standard error. */
#pragma once

#include "base/disk.h"
#include "base/env.h"
#include "base/log.h"

struct event_base;
struct system;

struct system *system_new(enum log_level level, struct error *error);

/* Finishes every job first. Timers, and events on the base, must have been freed. */
void system_free(struct system *system);

struct env *system_env(struct system *system);
struct disk *system_disk(struct system *system);

/* For sockets and signals. It takes no locks: only the loop's thread may use it. */
struct event_base *system_event_base(struct system *system);

/* Runs the loop until system_stop. */
void system_run(struct system *system);
void system_stop(struct system *system);

/* From any thread: has the loop call `job->done`. `work` is not used. */
void system_post(struct system *system, struct job *job);

/* Calls the `done` of all that was posted so far, without blocking. For a thread's owner, after
 * it has joined the thread. */
void system_run_posted(struct system *system);

/* Locks a folder against other processes, until system_unlock_folder or the process ends. Makes
 * no file, so it works on a full disk. A folder that is locked already is ERROR_BUSY. */
struct folder_lock;
struct folder_lock *system_lock_folder(const char *path, struct error *error);
void system_unlock_folder(struct folder_lock *lock);

/* Whether a path leads to anything, be it a file, a folder or a device. */
bool system_has_path(const char *path);

/* Raises the limit on open files as far as is allowed, and returns it. */
uint64_t system_raise_file_limit(void);
