/* What a node keeps of its cluster in its data folder: the last map that it has acted on, so that a
 * lost etcd can be rebuilt, and its witness. */
#include "cluster/internal.h"

#define WITNESS_FILE "cluster-witness"
#define FILE_SIZE_MAX MIB
#define WITNESS_SAVES_PER_LEASE 2

static bool decode_map(struct cluster *cluster, struct slice bytes, struct error *error)
{
    return map_decode(&cluster->map, bytes, error);
}

static bool decode_witness(struct cluster *cluster, struct slice bytes, struct error *error)
{
    return witness_decode(&cluster->witness, bytes, error);
}

static bool read_file(struct cluster *cluster, const char *name,
                      bool (*decode)(struct cluster *, struct slice, struct error *),
                      const char *if_damaged, struct error *error)
{
    struct path path = path_join(cluster->config->data_dir, name);
    struct buffer bytes = {0};
    bool ok = disk_read_file(cluster->disk, path.text, FILE_SIZE_MAX, &bytes, error) &&
              (decode(cluster, buffer_slice(&bytes), error) || error_wrap(error, "%s", path.text));
    buffer_free(&bytes);

    if (!ok && error->code == ERROR_DAMAGED) {
        cluster_log(cluster, LOG_ERROR, "damage: %s; %s", error->message, if_damaged);
    }
    return ok || error->code == ERROR_DAMAGED || error->code == ERROR_NOT_FOUND;
}

bool keeping_read(struct cluster *cluster, struct error *error)
{
    bool ok = read_file(cluster, CLUSTER_MAP_FILE, decode_map, "this node's copies count as behind",
                        error) &&
              read_file(cluster, WITNESS_FILE, decode_witness, "it is written anew", error);
    if (cluster->witness.map_id != cluster->map.id) {
        witness_free(&cluster->witness);
    }
    return ok;
}

static void write_file(void *context)
{
    struct saving *saving = context;
    const struct cluster *cluster = saving->cluster;
    saving->error.code = ERROR_NONE;
    disk_replace_file(cluster->disk, cluster->config->data_dir, saving->name,
                      buffer_slice(&saving->bytes), &saving->error);
}

static void submit(struct saving *saving, enum lane lane, callback_fn done)
{
    saving->is_under_way = true;
    saving->job = (struct job){.work = write_file, .done = done, .context = saving};
    saving->cluster->env->submit(saving->cluster->env, lane, &saving->job);
}

static void map_written(void *context)
{
    struct saving *saving = context;
    saving->is_under_way = false;
    if (saving->error.code != ERROR_NONE) {
        cluster_log(saving->cluster, LOG_ERROR, "cannot keep the map, and goes on without: %s",
                    saving->error.message);
    }
    visit_note_saved(saving->cluster);
}

void keeping_save_map(struct cluster *cluster)
{
    struct saving *saving = &cluster->map_saving;
    saving->cluster = cluster;
    saving->name = CLUSTER_MAP_FILE;
    saving->bytes.size = 0;
    map_encode(&cluster->found, &saving->bytes);
    submit(saving, LANE_FOREGROUND, map_written);
}

static void witness_written(void *context)
{
    struct saving *saving = context;
    bool has_failed = saving->error.code != ERROR_NONE;
    if (has_failed && !saving->has_failed) {
        cluster_log(saving->cluster, LOG_ERROR, "cannot keep what it has seen in etcd: %s",
                    saving->error.message);
    }
    saving->has_failed = has_failed;
    saving->is_under_way = false;
}

void keeping_witness(struct cluster *cluster)
{
    struct saving *saving = &cluster->witness_saving;
    uint64_t now = cluster_steady(cluster);
    witness_see(&cluster->witness, &cluster->map, &cluster->roll);
    if (saving->is_under_way || now < cluster->witness_due) {
        return;
    }

    cluster->witness_due = now + cluster->config->cluster.lease_ns / WITNESS_SAVES_PER_LEASE;
    saving->cluster = cluster;
    saving->name = WITNESS_FILE;
    saving->bytes.size = 0;
    witness_encode(&cluster->witness, &saving->bytes);
    submit(saving, LANE_BACKGROUND, witness_written);
}

void keeping_stop(struct cluster *cluster)
{
    while ((cluster->map_saving.is_under_way || cluster->witness_saving.is_under_way) &&
           cluster->env->finish_job(cluster->env)) {
    }
    buffer_free(&cluster->map_saving.bytes);
    buffer_free(&cluster->witness_saving.bytes);
    witness_free(&cluster->witness);
}
