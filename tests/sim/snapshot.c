#include "tests/sim/snapshot.h"

#include "base/memory.h"

#include <stdlib.h>

struct sim_disk *sim_snapshot_copy(const struct store_snapshot *snapshot, struct sim_disk *source,
                                   const char *folder, uint64_t seed, struct error *error)
{
    struct sim_disk *copy = sim_disk_new(seed);
    struct disk *from = sim_disk_interface(source);
    struct disk *to = sim_disk_interface(copy);
    bool is_whole = to->make_folder(to, folder, error);

    size_t count = 0;
    const struct snapshot_file *files = store_snapshot_files(snapshot, &count);
    for (size_t i = 0; is_whole && i < count; i++) {
        uint8_t *bytes = memory_new(files[i].size, 1);
        is_whole = from->read(files[i].file, 0, bytes, files[i].size, error);
        sim_disk_set_file(copy, path_join(folder, files[i].name).text,
                          slice_of(bytes, files[i].size));
        free(bytes);
    }

    if (!is_whole) {
        sim_disk_free(copy);
        return NULL;
    }
    return copy;
}
