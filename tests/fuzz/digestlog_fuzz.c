/* Whatever files its folder holds, a digest log opens, shows its items in order, and goes on. */
#include "base/memory.h"
#include "digestlog/digestlog.h"
#include "tests/fuzz/fuzz.h"
#include "tests/sim/process.h"

#define FOLDER "data/digest-log"
#define LOG_SIZE (64 * KIB)
#define ORIGIN 7
#define STORE_CLOCK (SIM_EPOCH_NS + MINUTE)
#define SEED_ENTRIES 90
#define SEED_MARKS_SIZE 300

struct world {
    struct scheduler *scheduler;
    struct sim_process *process;
    struct sim_disk *disk;
    struct digestlog *log;
    bool is_loaded;
};

static bool is_history(void *context, uint64_t origin, uint64_t time)
{
    (void)context;
    (void)time;
    return origin == ORIGIN;
}

static void begin(struct world *world, struct slice files, uint64_t clock)
{
    *world = (struct world){.scheduler = scheduler_new(1), .disk = sim_disk_new(1)};
    world->process = sim_process_new(world->scheduler, "log");
    fuzz_fill_folder(world->disk, FOLDER, files);

    world->log = digestlog_open(sim_process_env(world->process), sim_disk_interface(world->disk),
                                FOLDER, LOG_SIZE);
    digestlog_finish_replay(world->log, clock, is_history, NULL);
    digestlog_set_origin(world->log, ORIGIN);
}

static void end(struct world *world)
{
    digestlog_close(world->log);
    sim_disk_free(world->disk);
    sim_process_free(world->process);
    scheduler_free(world->scheduler);
}

static void on_loaded(void *context)
{
    ((struct world *)context)->is_loaded = true;
}

/* Reads from the start. Returns the time of the last item, or 0 if the cursor was left behind. */
static uint64_t read_all(struct world *world)
{
    uint64_t time = digestlog_start(world->log);
    struct digestlog_cursor *cursor = digestlog_cursor_open(world->log, time, on_loaded, world);
    struct digestlog_item item;
    enum digestlog_step step;

    while ((step = digestlog_peek(cursor, &item)) != DIGESTLOG_END && step != DIGESTLOG_LOST) {
        if (step == DIGESTLOG_LOADING) {
            world->is_loaded = false;
            FUZZ_REQUIRE(scheduler_run_until(world->scheduler, &world->is_loaded, MINUTE));
            continue;
        }

        FUZZ_REQUIRE(item.entry.applied >= time);
        time = item.entry.applied;
        if (step == DIGESTLOG_CUT) {
            fuzz_touch(item.marks);
        }
        digestlog_advance(cursor);
    }
    digestlog_cursor_close(cursor);
    return step == DIGESTLOG_END ? time : 0;
}

void fuzz_one(struct slice input)
{
    struct world world;
    begin(&world, input, STORE_CLOCK);
    FUZZ_REQUIRE(digestlog_start(world.log) <= STORE_CLOCK);

    /* Each damaged block that is met moves the start up, so a reader gets through in the end. */
    uint64_t time = STORE_CLOCK + 1;
    digestlog_append(world.log, &(struct digestlog_entry){.applied = time, .origin = ORIGIN});
    for (uint64_t start = digestlog_start(world.log); read_all(&world) != time;) {
        FUZZ_REQUIRE(digestlog_start(world.log) > start);
        start = digestlog_start(world.log);
    }

    digestlog_trim(world.log, STORE_CLOCK);
    scheduler_run_for(world.scheduler, SECOND);
    FUZZ_REQUIRE(digestlog_first_after(world.log, STORE_CLOCK) == time);
    end(&world);
}

void fuzz_make_seeds(void)
{
    struct world world;
    begin(&world, (struct slice){0}, SIM_EPOCH_NS);

    const uint8_t marks[SEED_MARKS_SIZE] = {0};
    for (uint64_t i = 1; i <= SEED_ENTRIES; i++) {
        uint64_t time = SIM_EPOCH_NS + i * MILLISECOND;
        digestlog_append(world.log, &(struct digestlog_entry){{{(uint8_t)i}}, time, ORIGIN});
        digestlog_cut(world.log, time, slice_of(marks, sizeof marks));
    }
    scheduler_run_for(world.scheduler, MINUTE);
    fuzz_add_folder_as_seed(world.disk, FOLDER);
    end(&world);
}
