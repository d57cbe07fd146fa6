#include "server/resp/script/evaluate.h"

#include "server/resp/script/values.h"

#define FIRST_KEY 3
#define LEVELS_SEARCHED 8 /* of the stack, for the script's line that led to an error */

struct evaluation {
    struct script *script;
    size_t key_count;
    bool is_read_only;
    bool only_compiles;

    struct slice body; /* without the text of a first line "#!lua ..." */
    bool has_header;
    bool promises_no_writes;
    bool shuns_clusters;
    bool may_cross_slots;
};

/* ---- The header ---- */

/* Takes the text before the next separator off `rest`. */
static struct slice take_word(struct slice *rest, uint8_t separator)
{
    const uint8_t *end = memchr(rest->data, separator, rest->size);
    struct slice word = slice_of(rest->data, end == NULL ? rest->size : (size_t)(end - rest->data));
    size_t taken = word.size + (end != NULL);
    *rest = slice_of(rest->data + taken, rest->size - taken);
    return word;
}

static bool take_prefix(struct slice *text, const char *prefix)
{
    size_t size = strlen(prefix);
    if (text->size < size || memcmp(text->data, prefix, size) != 0) {
        return false;
    }
    *text = slice_of(text->data + size, text->size - size);
    return true;
}

/* The last two allow what is allowed here anyway. */
static bool parse_flags(struct call *call, struct slice flags, struct evaluation *evaluation)
{
    while (flags.size > 0) {
        struct slice flag = take_word(&flags, ',');
        if (is_word(flag, "no-writes")) {
            evaluation->promises_no_writes = true;
        } else if (is_word(flag, "no-cluster")) {
            evaluation->shuns_clusters = true;
        } else if (is_word(flag, "allow-cross-slot-keys")) {
            evaluation->may_cross_slots = true;
        } else if (!is_word(flag, "allow-oom") && !is_word(flag, "allow-stale")) {
            return call_error(call, "ERR Unexpected flag in script shebang: %s",
                              slice_printable(flag).text);
        }
    }
    return true;
}

static bool parse_header(struct call *call, struct evaluation *evaluation)
{
    struct slice source = evaluation->script->source;
    evaluation->body = source;
    evaluation->has_header = source.size >= 2 && memcmp(source.data, "#!", 2) == 0;
    if (!evaluation->has_header) {
        return true;
    }

    struct slice line = take_word(&evaluation->body, '\n');
    if (line.size == source.size) {
        return call_error(call, "ERR Invalid script shebang");
    }

    /* The line break stays, so that lines keep their numbers. */
    evaluation->body = slice_of(source.data + line.size, source.size - line.size);
    line.size -= line.data[line.size - 1] == '\r';
    struct slice engine = take_word(&line, ' ');
    if (!slice_equal(engine, slice_of_text("#!lua"))) {
        return call_error(call, "ERR Unexpected engine in script shebang: %s",
                          slice_printable(engine).text);
    }

    while (line.size > 0) {
        struct slice option = take_word(&line, ' ');
        if (option.size > 0 && !take_prefix(&option, "flags=")) {
            return call_error(call, "ERR Unknown lua shebang option: %s",
                              slice_printable(option).text);
        }
        if (!parse_flags(call, option, evaluation)) {
            return false;
        }
    }
    return true;
}

/* ---- Within the sandbox ---- */

/* What is compiled stays in the registry, under the script's name. */
static bool push_function(lua_State *lua, struct call *call, struct evaluation *evaluation)
{
    const char *name = evaluation->script->name.text;
    lua_getfield(lua, LUA_REGISTRYINDEX, name);
    if (lua_isnil(lua, -1)) {
        if (sandbox_compile(lua, evaluation->body, "@user_script") != 0) {
            return call_error(call, "ERR Error compiling script (new function): %s",
                              lua_tostring(lua, -1));
        }
        lua_replace(lua, -2);
        lua_pushvalue(lua, -1);
        lua_setfield(lua, LUA_REGISTRYINDEX, name);
    }

    evaluation->script->is_compiled = true;
    return true;
}

static void set_list(lua_State *lua, const char *name, const struct slice *items, size_t count)
{
    lua_createtable(lua, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        sandbox_push_slice(lua, items[i]);
        lua_rawseti(lua, -2, (int)i + 1);
    }
    sandbox_set_global(lua, name);
}

static void push_message(lua_State *lua)
{
    if (!lua_istable(lua, 1)) {
        const char *text = lua_isboolean(lua, 1) ? (lua_toboolean(lua, 1) ? "true" : "false")
                                                 : lua_tostring(lua, 1);
        lua_pushfstring(lua, "ERR %s", text == NULL ? luaL_typename(lua, 1) : text);
        return;
    }

    lua_pushliteral(lua, "err");
    lua_rawget(lua, 1);
    if (!lua_isstring(lua, -1)) {
        lua_pushliteral(lua, "ERR unknown error");
    }
}

/* Turns an error into its reply, while the stack still tells where it was raised. The upvalue is
 * the script's name. */
static int describe_error(lua_State *lua)
{
    lua_Debug place = {0};
    bool has_place = false;
    for (int level = 1; level <= LEVELS_SEARCHED && (!has_place || strcmp(place.what, "C") == 0);
         level++) {
        has_place = lua_getstack(lua, level, &place) && lua_getinfo(lua, "Sl", &place);
    }

    push_message(lua);
    if (has_place) {
        lua_pushfstring(lua, "%s script: %s, on %s:%d.", lua_tostring(lua, -1),
                        lua_tostring(lua, lua_upvalueindex(1)), place.source, place.currentline);
    }
    return 1;
}

static int evaluate(lua_State *lua)
{
    struct evaluation *evaluation = lua_touserdata(lua, 1);
    struct sandbox *sandbox = sandbox_of(lua);
    struct call *call = sandbox->call;

    lua_pushstring(lua, evaluation->script->name.text);
    lua_pushcclosure(lua, describe_error, 1);
    int handler = lua_gettop(lua);
    if (!push_function(lua, call, evaluation) || evaluation->only_compiles) {
        return 0;
    }
    if (evaluation->is_read_only && evaluation->has_header && !evaluation->promises_no_writes) {
        call_error(call, "ERR Can not execute a script with write flag using *_ro command.");
        return 0;
    }
    if (evaluation->shuns_clusters && call->cluster != NULL) {
        call_error(call, "ERR Can not run script on cluster, 'no-cluster' flag is set.");
        return 0;
    }
    if (evaluation->has_header && !routing_admit_script(call, !evaluation->promises_no_writes,
                                                        !evaluation->may_cross_slots)) {
        return 0;
    }

    size_t first_value = FIRST_KEY + evaluation->key_count;
    set_list(lua, "KEYS", call->arguments + FIRST_KEY, evaluation->key_count);
    set_list(lua, "ARGV", call->arguments + first_value, call->count - first_value);
    sandbox->is_read_only = evaluation->is_read_only || evaluation->promises_no_writes;

    int status = lua_pcall(lua, 0, 1, handler);
    sandbox_check(lua);
    if (status == 0) {
        values_reply(lua);
    } else {
        reply_error(call->reply, lua_tostring(lua, -1));
    }
    return 0;
}

static void run(struct sandbox *sandbox, struct call *call, struct evaluation *evaluation)
{
    if (!parse_header(call, evaluation)) {
        return;
    }

    size_t database = call->session->database;
    atomic_begin(call);
    sandbox_run(sandbox, call, evaluate, evaluation);
    call->confinement = (struct confinement){0};
    call_select(call, database);
    if (!atomic_end(call)) {
        call_error(call, "%s", call->atomic.failure.text);
    }
}

void script_compile(struct sandbox *sandbox, struct call *call, struct script *script)
{
    run(sandbox, call, &(struct evaluation){.script = script, .only_compiles = true});
}

void script_evaluate(struct sandbox *sandbox, struct call *call, struct script *script,
                     size_t key_count, bool is_read_only)
{
    struct evaluation evaluation = {
        .script = script,
        .key_count = key_count,
        .is_read_only = is_read_only,
    };
    run(sandbox, call, &evaluation);
}
