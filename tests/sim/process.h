/* The `struct env` of one simulated process: its own wall clock, randomness and log, and timers
 * and jobs that are events of a scheduler. A job's `work` and `done` run at separate, seeded
 * moments. A timer takes a little time even with a delay of 0.
 *
 * A process holds no state of the code that it runs, so one may serve a node through restarts. */
#pragma once

#include "base/log.h"
#include "tests/sim/scheduler.h"

/* What every wall clock reads when the simulation begins: 2030-01-01. */
#define SIM_EPOCH_NS (UINT64_C(1893456000) * SECOND)

struct sim_process;

/* Takes its seed from the scheduler. The name is copied, and starts each printed line. */
struct sim_process *sim_process_new(struct scheduler *scheduler, const char *name);

/* Aborts if a timer was not freed or a job is not done. */
void sim_process_free(struct sim_process *process);

struct env *sim_process_env(struct sim_process *process);

/* Sets how far the wall clock is from the true time, frozen or not. */
void sim_process_set_clock_offset(struct sim_process *process, int64_t offset_ns);

/* A frozen wall clock keeps its reading, and jumps to the right one when it thaws. */
void sim_process_freeze_clock(struct sim_process *process, bool frozen);

/* Until a time like scheduler_now, no timer fires and no job moves, as after SIGSTOP. */
void sim_process_pause(struct sim_process *process, uint64_t until);

/* Each half of a job waits up to `usual_ns`, and one in 32 up to `rare_ns`. The defaults are 200
 * microseconds and 5 milliseconds. */
void sim_process_set_job_delay(struct sim_process *process, enum lane lane, uint64_t usual_ns,
                               uint64_t rare_ns);

/* Whether the caller is within a job's `work`, where the real process may block. */
bool sim_process_is_on_worker(const struct sim_process *process);

uint64_t sim_process_jobs_done(const struct sim_process *process);

/* Prints the log from `level` up on standard error, with the virtual time. At first nothing is
 * printed. */
void sim_process_print_log(struct sim_process *process, enum log_level level);

/* Whether a warning or an error with this text was logged since sim_process_clear_log. The empty
 * text matches any. Only the last 64 KiB are sure to be kept. */
bool sim_process_has_warned(const struct sim_process *process, const char *text);
void sim_process_clear_log(struct sim_process *process);
