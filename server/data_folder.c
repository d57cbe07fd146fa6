#include "server/data_folder.h"

#include "cluster/cluster.h"

struct survey {
    const struct config *config;
    struct log *log;
    bool is_half_restored;
    bool is_of_cluster;
};

struct path data_folder_of_namespace(const struct config *config, const char *name)
{
    struct path namespaces = path_join(config->data_dir, NAMESPACES_FOLDER);
    return path_join(namespaces.text, name);
}

static void note_file(void *context, const char *name)
{
    struct survey *survey = context;
    if (strcmp(name, RESTORING_FILE) == 0) {
        survey->is_half_restored = true;
    } else if (strcmp(name, CLUSTER_MAP_FILE) == 0) {
        survey->is_of_cluster = true;
    }
}

static void warn_if_unused(void *context, const char *name)
{
    const struct survey *survey = context;
    const struct config *config = survey->config;

    const struct namespace_config *settings = config_find_namespace(config, name);
    if (settings != NULL && settings->storage == STORAGE_DEVICE) {
        return;
    }

    const char *cause = settings == NULL ? "is not in the configuration" : "has `storage: memory`";
    log_warning(survey->log,
                "the namespace \"%s\" %s, so the records in %s are not served, shipped or erased; "
                "configure it on the device again, or remove that folder",
                name, cause, data_folder_of_namespace(config, name).text);
}

static bool survey_folder(struct system *system, const struct config *config, struct error *error)
{
    struct disk *disk = system_disk(system);
    struct survey survey = {.config = config, .log = system_env(system)->log};

    if (!disk->list(disk, config->data_dir, note_file, &survey, error)) {
        return false;
    }
    if (survey.is_half_restored) {
        return error_set(error, ERROR_DAMAGED,
                         "%s holds a restore that did not finish; remove the folder, and restore "
                         "the backup again",
                         config->data_dir);
    }
    if (survey.is_of_cluster && !config_is_clustered(config)) {
        return error_set(error, ERROR_INVALID,
                         "%s is the folder of a node in a cluster, so it may hold only a part of "
                         "the site, and be behind; put `cluster` back into the configuration. To "
                         "run it alone, first drain and remove all other nodes, and then delete "
                         "its file " CLUSTER_MAP_FILE,
                         config->data_dir);
    }

    struct path namespaces = path_join(config->data_dir, NAMESPACES_FOLDER);
    return disk->list(disk, namespaces.text, warn_if_unused, &survey, error) ||
           error->code == ERROR_NOT_FOUND;
}

struct folder_lock *data_folder_claim(struct system *system, const struct config *config,
                                      struct error *error)
{
    struct disk *disk = system_disk(system);
    struct folder_lock *lock = NULL;

    if (disk->make_folder(disk, config->data_dir, error)) {
        lock = system_lock_folder(config->data_dir, error);
    }
    if (lock == NULL) {
        error_wrap(error, "node.data-dir");
        return NULL;
    }

    if (!survey_folder(system, config, error)) {
        system_unlock_folder(lock);
        return NULL;
    }
    return lock;
}
