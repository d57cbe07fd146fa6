#include "cli/folder.h"
#include "cli/inspect_report.h"
#include "cli/invocation.h"
#include "cli/terminal.h"
#include "server/data_folder.h"
#include "shipper/shipper.h"

#define LISTED_BY_DEFAULT 20

struct inspection {
    const struct invocation *invocation;
    const struct config *defaults;
    struct progress progress;
    json_t *reports;
    uint64_t damaged;
};

static bool show_progress(void *context, size_t done, size_t count)
{
    progress_show(context, "Reading segments: %zu of %zu", done, count);
    return true;
}

static struct store *open_store(struct inspection *inspection, const struct config *config,
                                const struct namespace_config *settings, struct error *error)
{
    const struct invocation *invocation = inspection->invocation;
    struct path folder = folder_of_namespace(invocation->arguments[0], settings->name);
    struct store_options options = {
        .env = invocation->env,
        .disk = invocation->disk,
        .folder = folder.text,
        .config = settings,
        .site = config->site,
        .max_clock_skew_ns = config->max_clock_skew_ns,
        .read_only = true,
        .progress = show_progress,
        .context = &inspection->progress,
    };

    struct store *store = store_open(&options, error);
    progress_clear(&inspection->progress);
    return store;
}

static bool inspect_namespace(struct inspection *inspection, const char *name, struct error *error)
{
    const struct invocation *invocation = inspection->invocation;
    const struct config *config =
        invocation->config == NULL ? inspection->defaults : invocation->config;
    const struct namespace_config *configured = config_find_namespace(config, name);
    struct namespace_config settings =
        configured == NULL ? inspection->defaults->namespaces[0] : *configured;
    snprintf(settings.name, sizeof settings.name, "%s", name);

    struct store *store = open_store(inspection, config, &settings, error);
    if (store == NULL) {
        return error_wrap(error, "cannot open the namespace %s", name);
    }

    struct shipper_offline *offline = shipper_attach_offline(store);
    json_t *report = inspect_report_gather(
        store, invocation_has(invocation, OPTION_ALL) ? SIZE_MAX : LISTED_BY_DEFAULT);
    shipper_detach_offline(offline);
    store_close(store);

    if (!invocation_has(invocation, OPTION_JSON)) {
        inspect_report_print(report);
    }
    inspection->damaged += json_array_size(json_object_get(report, "damage"));
    json_array_append_new(inspection->reports, report);
    return true;
}

static bool inspect_namespaces(struct inspection *inspection, struct error *error)
{
    const struct invocation *invocation = inspection->invocation;
    const char *folder = invocation->arguments[0];
    const char *only = invocation->options[OPTION_NAMESPACE];

    struct folder_names names;
    bool done = folder_list(invocation->disk, folder_of_namespaces(folder).text, &names, error) ||
                error_wrap(error, "%s is not a data folder or a backup", folder);

    for (size_t i = 0; done && i < names.list.count; i++) {
        const char *name = names.list.items[i];
        if (config_is_name(slice_of_text(name)) && (only == NULL || strcmp(only, name) == 0)) {
            done = inspect_namespace(inspection, name, error);
        }
    }
    folder_names_free(&names);

    if (done && json_array_size(inspection->reports) == 0) {
        return error_set(error, ERROR_NOT_FOUND, "%s holds no namespace%s%s", folder,
                         only == NULL ? "" : " ", only == NULL ? "" : only);
    }
    return done;
}

static bool conclude(const struct inspection *inspection, struct error *error)
{
    if (invocation_has(inspection->invocation, OPTION_JSON)) {
        json_auto_t *all = json_pack("{s:O, s:b}", "namespaces", inspection->reports, "damaged",
                                     inspection->damaged > 0);
        terminal_json(all);
    } else if (inspection->damaged == 0) {
        terminal_say("No damage found.");
    }

    return inspection->damaged == 0 ||
           error_set(error, ERROR_DAMAGED,
                     "%s is damaged in %s; a site that ships here repairs it once the node runs, "
                     "or else restore a backup",
                     inspection->invocation->arguments[0],
                     counted(inspection->damaged, "place").text);
}

static bool inspect_locked(const struct invocation *invocation, struct error *error)
{
    if (folder_holds(invocation->disk, invocation->arguments[0], RESTORING_FILE)) {
        return error_set(error, ERROR_DAMAGED,
                         "%s holds a restore that never finished; run 'tombship restore' again",
                         invocation->arguments[0]);
    }

    struct config *defaults = config_parse("the defaults", slice_of_text(""), error);
    if (defaults == NULL) {
        return false;
    }

    struct inspection inspection = {
        .invocation = invocation,
        .defaults = defaults,
        .progress = progress_begin(invocation->env),
        .reports = json_array(),
    };
    bool done = inspect_namespaces(&inspection, error) && conclude(&inspection, error);
    json_decref(inspection.reports);
    config_free(defaults);
    return done;
}

static bool inspect(const struct invocation *invocation, struct error *error)
{
    system_raise_file_limit();

    struct folder_lock *lock = system_lock_folder(invocation->arguments[0], error);
    if (lock == NULL && error->code == ERROR_BUSY) {
        return error_set(error, ERROR_BUSY,
                         "%s is in use; stop the node first, or inspect a backup of it",
                         invocation->arguments[0]);
    }
    if (lock == NULL) {
        return false;
    }

    bool done = inspect_locked(invocation, error);
    system_unlock_folder(lock);
    return done;
}

enum exit_status command_inspect(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .synopsis = "DIR",
        .description =
            "Checks the segments of a stopped node's data folder, or of a backup, and\n"
            "changes nothing. It lists segments, live bytes, what holds each tombstone,\n"
            "and damage with the keys that were lost. It exits with 1 on damage.\n"
            "Without --config, it judges too-young by the default eligible age.\n",
        .examples = "  tombship inspect data/east --config east.yaml\n"
                    "  tombship inspect /backups/east-monday --all --json\n",
        .arguments_min = 1,
        .arguments_max = 1,
        .takes = {[OPTION_NAMESPACE] = true,
                  [OPTION_CONFIG] = true,
                  [OPTION_ALL] = true,
                  [OPTION_JSON] = true},
        .run = inspect,
    };
    return invocation_run(&subcommand, argc, argv);
}
