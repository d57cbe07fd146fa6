#include "server/resp/handlers.h"
#include "server/resp/script/evaluate.h"

#include <ctype.h>
#include <jansson.h>
#include <openssl/sha.h>
#include <stdlib.h>

#define SOURCES_SIZE_MAX (64 * MIB)
#define SOURCES_MAX 100000

struct scripts {
    json_t *sources; /* by name, the oldest first; Jansson's object serves as the hash table */
    size_t sources_size;
    struct sandbox sandbox;
};

struct scripts *scripts_new(void)
{
    struct scripts *scripts = memory_new(1, sizeof *scripts);
    scripts->sources = json_object();
    return scripts;
}

void scripts_free(struct scripts *scripts)
{
    sandbox_close(&scripts->sandbox);
    json_decref(scripts->sources);
    free(scripts);
}

struct script_name script_name_of(struct slice source)
{
    static const char digits[] = "0123456789abcdef";
    uint8_t hash[SHA_DIGEST_LENGTH];
    SHA1(source.data, source.size, hash);

    struct script_name name = {0};
    for (size_t i = 0; i < sizeof hash; i++) {
        name.text[2 * i] = digits[hash[i] >> 4];
        name.text[2 * i + 1] = digits[hash[i] & 0xf];
    }
    return name;
}

static void keep(struct scripts *scripts, const struct script *script)
{
    json_t *sources = scripts->sources;
    if (!script->is_compiled || json_object_get(sources, script->name.text) != NULL) {
        return;
    }

    scripts->sources_size += script->source.size;
    while (json_object_size(sources) >= SOURCES_MAX ||
           (json_object_size(sources) > 0 && scripts->sources_size > SOURCES_SIZE_MAX)) {
        void *oldest = json_object_iter(sources);
        scripts->sources_size -= json_string_length(json_object_iter_value(oldest));
        json_object_del(sources, json_object_iter_key(oldest));
    }

    json_t *source = json_stringn_nocheck((const char *)script->source.data, script->source.size);
    json_object_set_new_nocheck(sources, script->name.text, source);
}

static bool find(const struct scripts *scripts, struct slice name, struct script *script)
{
    if (name.size != SCRIPT_NAME_SIZE) {
        return false;
    }

    *script = (struct script){0};
    for (size_t i = 0; i < name.size; i++) {
        script->name.text[i] = (char)tolower(name.data[i]);
    }
    const json_t *source = json_object_get(scripts->sources, script->name.text);
    script->source = slice_of(json_string_value(source), json_string_length(source));
    return source != NULL;
}

static bool parse_key_count(struct call *call, size_t *count)
{
    int64_t number = 0;
    if (!call_integer(call, call->arguments[2], &number)) {
        return false;
    }
    if (number < 0) {
        return call_error(call, "ERR Number of keys can't be negative");
    }

    *count = (size_t)number;
    return *count <= call->count - 3 ||
           call_error(call, "ERR Number of keys can't be greater than number of args");
}

static bool fetch_values(struct call *call)
{
    if (call->atomic.depth == 0) {
        struct call_progress *progress = &call->session->progress;
        progress->is_used = true;
        atomic_want_keys(call, call->arguments, call->count, &progress->count);
    }
    return call->outcome == CALL_DONE;
}

static void eval(struct call *call, bool is_read_only)
{
    size_t key_count = 0;
    if (parse_key_count(call, &key_count) && fetch_values(call)) {
        struct slice source = call->arguments[1];
        struct script script = {.name = script_name_of(source), .source = source};
        script_evaluate(&call->scripts->sandbox, call, &script, key_count, is_read_only);
        keep(call->scripts, &script);
    }
}

static void evalsha(struct call *call, bool is_read_only)
{
    size_t key_count = 0;
    struct script script;
    if (call->arguments[1].size == SCRIPT_NAME_SIZE && !parse_key_count(call, &key_count)) {
        return;
    }

    if (!find(call->scripts, call->arguments[1], &script)) {
        call_error(call, "NOSCRIPT No matching script. Please use EVAL.");
    } else if (fetch_values(call)) {
        script_evaluate(&call->scripts->sandbox, call, &script, key_count, is_read_only);
    }
}

void run_eval(struct call *call)
{
    eval(call, false);
}

void run_eval_ro(struct call *call)
{
    eval(call, true);
}

void run_evalsha(struct call *call)
{
    evalsha(call, false);
}

void run_evalsha_ro(struct call *call)
{
    evalsha(call, true);
}

void run_script_load(struct call *call)
{
    struct slice source = call->arguments[2];
    struct script script = {.name = script_name_of(source), .source = source};
    script_compile(&call->scripts->sandbox, call, &script);
    if (call->reply->bytes.size == call->reply_start) {
        keep(call->scripts, &script);
        reply_text(call->reply, script.name.text);
    }
}

void run_script_exists(struct call *call)
{
    reply_array(call->reply, call->count - 2);
    for (size_t i = 2; i < call->count; i++) {
        struct script script;
        reply_integer(call->reply, find(call->scripts, call->arguments[i], &script));
    }
}

void run_script_flush(struct call *call)
{
    if (call->count > 3 || (call->count == 3 && !is_word(call->arguments[2], "sync") &&
                            !is_word(call->arguments[2], "async"))) {
        call_error(call, "ERR SCRIPT FLUSH only support SYNC|ASYNC option");
        return;
    }

    json_object_clear(call->scripts->sources);
    call->scripts->sources_size = 0;
    sandbox_close(&call->scripts->sandbox);
    reply_ok(call->reply);
}

/* No command runs beside a script, which ends by itself when its time is up. */
void run_script_kill(struct call *call)
{
    call_error(call, "NOTBUSY No scripts in execution right now.");
}
