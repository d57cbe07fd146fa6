#include "server/reload.h"

#include "base/memory.h"

#include <stdlib.h>

#define REQUESTS_MAX 64

struct request {
    reload_done_fn done;
    void *context;
};

struct reloader {
    struct reloader_options options;
    struct env *env;
    struct reload_stats stats;

    /* The first is being served. Each gets a reading of its own, begun after it was made. */
    LIST(struct request) requests;
    struct job job;
    bool is_reading;
    struct timer *timer;
    struct config *fresh;
    struct changes changes;
    struct error error;
};

/* ---- Applying ---- */

void reload_take_log_settings(struct log *log, const struct config *config)
{
    log->level = config->log_level;
    log->format = config->log_format;
}

bool reload_take_certificates(SSL_CTX **listener, const struct tls_config *tls, struct error *error)
{
    SSL_CTX *context = tls_new_listener(tls->cert.text, tls->key.text, tls->ca.text, error);
    if (context == NULL) {
        return error_wrap(error, "`tls`");
    }
    SSL_CTX_free(*listener);
    *listener = context;
    return true;
}

static void take_settings(void *context)
{
    struct reloader *reloader = context;
    changes_apply(reloader->options.config, reloader->fresh, &reloader->changes);
    reload_take_log_settings(reloader->env->log, reloader->options.config);
}

/* It fails before it changes anything. The shipper waits for jobs, so call it from a timer. */
static bool take_changes(struct reloader *reloader)
{
    if (!reloader->changes.touch_links) {
        take_settings(reloader);
        return true;
    }

    SSL_CTX **listener = reloader->options.listener;
    bool keeps_tls = *listener == NULL || config_lists(&reloader->changes.need_restart, "tls");
    if (!keeps_tls &&
        !reload_take_certificates(listener, &reloader->fresh->tls, &reloader->error)) {
        return false;
    }
    shipper_reload(reloader->options.shipper, take_settings, reloader);
    return true;
}

static void log_names(struct log *log, enum log_level level, const char *lead,
                      const struct name_list *list)
{
    struct buffer names = {0};
    for (size_t i = 0; i < list->count; i++) {
        buffer_printf(&names, "%s%s", i == 0 ? "" : ", ", list->names[i]);
    }
    log_write(log, level, "%s: %s", lead, list->count == 0 ? "nothing" : (const char *)names.data);
    buffer_free(&names);
}

static bool apply(struct reloader *reloader)
{
    struct changes *changes = &reloader->changes;
    struct log *log = reloader->env->log;
    struct error *error = &reloader->error;
    if (reloader->fresh == NULL ||
        !changes_find(reloader->options.config, reloader->fresh, changes, error) ||
        !take_changes(reloader)) {
        error->code = ERROR_INVALID;
        log_error(log, "the reload failed, and changed nothing: %s", error->message);
        return false;
    }

    log_names(log, LOG_INFO, "reloaded the configuration, and changed", &changes->applied);
    if (changes->need_restart.count > 0) {
        log_names(log, LOG_WARNING, "these settings change only with a restart",
                  &changes->need_restart);
    }
    return true;
}

/* ---- Serving requests ---- */

static void read_file(void *context)
{
    struct reloader *reloader = context;
    reloader->fresh = config_load(system_disk(reloader->options.system),
                                  reloader->options.config->path, &reloader->error);
}

static void finish_reading(void *context)
{
    struct reloader *reloader = context;
    reloader->is_reading = false;
    reloader->env->timer_start(reloader->timer, 0);
}

static void begin_reading(struct reloader *reloader)
{
    reloader->is_reading = true;
    reloader->job = (struct job){.work = read_file, .done = finish_reading, .context = reloader};
    reloader->env->submit(reloader->env, LANE_FOREGROUND, &reloader->job);
}

static void serve_first(void *context)
{
    struct reloader *reloader = context;
    bool is_applied = apply(reloader);
    struct changes changes = reloader->changes;
    reloader->changes = (struct changes){0};
    config_free(reloader->fresh);
    reloader->fresh = NULL;
    reloader->stats.done += is_applied;
    reloader->stats.failed += !is_applied;
    reloader->stats.last_failed = !is_applied;

    struct error error = reloader->error;
    struct request request = reloader->requests.items[0];
    memmove(reloader->requests.items, reloader->requests.items + 1,
            --reloader->requests.count * sizeof request);
    if (reloader->requests.count > 0) {
        begin_reading(reloader);
    }

    if (request.done != NULL) {
        request.done(request.context, is_applied ? &changes : NULL, is_applied ? NULL : &error);
    }
    changes_free(&changes);
}

struct reloader *reloader_new(const struct reloader_options *options)
{
    struct reloader *reloader = memory_new(1, sizeof *reloader);
    reloader->options = *options;
    reloader->env = system_env(options->system);
    reloader->timer = reloader->env->timer_new(reloader->env, serve_first, reloader);
    return reloader;
}

static void refuse(struct reloader *reloader, struct request request, enum error_code code,
                   const char *reason)
{
    struct error error;
    error_set(&error, code, "cannot reload: %s", reason);
    log_warning(reloader->env->log, "%s", error.message);
    if (request.done != NULL) {
        request.done(request.context, NULL, &error);
    }
}

void reloader_ask(struct reloader *reloader, reload_done_fn done, void *context)
{
    struct request request = {done, context};
    if (reloader->options.config->path == NULL) {
        refuse(reloader, request, ERROR_INVALID, "the node was started without --config");
    } else if (reloader->requests.count == REQUESTS_MAX) {
        refuse(reloader, request, ERROR_BUSY, "too many reloads are waiting");
    } else {
        LIST_PUSH(reloader->requests, request);
        if (reloader->requests.count == 1) {
            begin_reading(reloader);
        }
    }
}

struct reload_stats reloader_stats(const struct reloader *reloader)
{
    return reloader->stats;
}

void reloader_free(struct reloader *reloader)
{
    if (reloader == NULL) {
        return;
    }
    while (reloader->is_reading && reloader->env->finish_job(reloader->env)) {
    }
    for (size_t i = 0; i < reloader->requests.count; i++) {
        refuse(reloader, reloader->requests.items[i], ERROR_BUSY, "the node is stopping");
    }

    reloader->env->timer_free(reloader->timer);
    config_free(reloader->fresh);
    free(reloader->requests.items);
    free(reloader);
}
