#include "server/resp/pipeline.h"

#include "server/resp/commands.h"

#include <stdio.h>

#define SCRATCH_SIZE_KEPT (4 * MIB)

/* A record can be moved or written while it is fetched. One that keeps slipping away is read on
 * the loop, so that its command ends. */
#define FRUITLESS_FETCHES_MAX 4

static void queue_request(struct pipeline *pipeline, size_t first_argument)
{
    struct queued_request *request = &pipeline->run[pipeline->run_length++];
    request->first_argument = first_argument;
    request->argument_count = pipeline->parsed.arguments.count - first_argument;
    request->size = pipeline->parsed.size;
    request->command = NULL;
    if (request->argument_count == 0) {
        return;
    }

    const struct slice *arguments = pipeline->parsed.arguments.items + first_argument;
    const struct call *call = &pipeline->call;
    request->command = command_find(call->commands, arguments[0]);

    if (command_has_leading_key(request->command, request->argument_count) && call->store != NULL) {
        request->key = store_key_of(arguments[1]);
    }
}

static void prefetch_run(const struct pipeline *pipeline)
{
    struct digest digests[RUN_LENGTH_MAX];
    size_t count = 0;
    enum store_prefetch what = STORE_PREFETCH_ENTRIES;
    for (size_t i = 0; i < pipeline->run_length; i++) {
        const struct queued_request *request = &pipeline->run[i];
        if (command_has_leading_key(request->command, request->argument_count)) {
            digests[count++] = request->key.digest;
            what = (request->command->flags & COMMAND_VALUE) != 0 ? STORE_PREFETCH_RECORDS : what;
        }
    }
    store_prefetch(pipeline->call.store, digests, count, what);
}

/* Parses some requests before any runs, so that their misses in the processor's cache overlap.
 * Returns the last result of the parser. */
static enum parse_result parse_run(struct pipeline *pipeline, struct parser *parser,
                                   struct slice input)
{
    struct parsed *parsed = &pipeline->parsed;
    parsed->arguments.count = 0;
    pipeline->run_length = 0;

    /* What follows a login must not be parsed under the limits from before it. */
    parser->is_before_login = !pipeline->call.session->is_logged_in;
    size_t length_max = parser->is_before_login ? 1 : RUN_LENGTH_MAX;

    enum parse_result result = PARSE_ARRAY;
    while (result == PARSE_ARRAY && pipeline->run_length < length_max) {
        size_t first_argument = parsed->arguments.count;
        result = parser_next(parser, input, parsed);
        if (result == PARSE_ARRAY || result == PARSE_INLINE) {
            queue_request(pipeline, first_argument);
            input = slice_of(input.data + parsed->size, input.size - parsed->size);
        }
    }

    if (pipeline->run_length > 1 && pipeline->call.store != NULL) {
        prefetch_run(pipeline);
    }
    return result;
}

/* Lets the records of the requests from `index` on share the fetch that is about to start. */
static void want_ahead(struct pipeline *pipeline, size_t index)
{
    for (; index < pipeline->run_length; index++) {
        const struct queued_request *request = &pipeline->run[index];
        if (command_has_leading_key(request->command, request->argument_count) &&
            (request->command->flags & COMMAND_VALUE) != 0 &&
            !call_want(&pipeline->call, &request->key.digest)) {
            return;
        }
    }
}

static enum need park(struct pipeline *pipeline, size_t index)
{
    struct call *call = &pipeline->call;
    struct session *session = call->session;

    if (call->outcome == CALL_HOLD) {
        return NEED_MASTER;
    }

    call->reply->bytes.size = call->reply_start;
    session->progress.is_used = true;
    outbox_add_condition(&session->outbox, call->reply_start, call->store, call->access.commit);

    if (call->outcome == CALL_SUSPEND) {
        return NEED_WAKING;
    }
    if (call->outcome != CALL_FETCH) {
        return call->outcome == CALL_YIELD ? NEED_TURN : NEED_SHIPPING;
    }
    if (call->wanted_count > 0) {
        session->progress.fetches++;
        want_ahead(pipeline, index + 1);
    }
    return NEED_RECORDS;
}

/* Returns whether the request has run to its end. */
static bool run_request(struct pipeline *pipeline, const struct queued_request *request)
{
    struct call *call = &pipeline->call;
    struct session *session = call->session;

    call->outcome = CALL_DONE;
    call->ends_turn = false;
    if (request->argument_count == 0) {
        return true;
    }

    call->command = request->command;
    call->arguments = pipeline->parsed.arguments.items + request->first_argument;
    call->count = request->argument_count;
    call->key = &request->key;
    call->reply_start = call->reply->bytes.size;
    call->access.commit = 0;
    call->access.may_block = session->progress.fetches >= FRUITLESS_FETCHES_MAX;
    call->wanted_count = 0;

    command_run(call);
    if (call->outcome != CALL_DONE) {
        return false;
    }

    outbox_end_reply(&session->outbox, call->reply_start, call->store, call->access.commit);
    if (session->progress.is_used) {
        session_clear_progress(session);
    }
    call->stats->commands++;
    return true;
}

/* Returns NEED_INPUT if all of the run has run. */
static enum need run_requests(struct pipeline *pipeline, struct slice *input)
{
    for (size_t i = 0; i < pipeline->run_length; i++) {
        const struct queued_request *request = &pipeline->run[i];
        if (!pipeline_has_room(pipeline->call.session)) {
            return NEED_ROOM;
        }
        if (!run_request(pipeline, request)) {
            return park(pipeline, i);
        }

        *input = slice_of(input->data + request->size, input->size - request->size);
        if (pipeline->call.session->is_ending) {
            return NEED_CLOSING;
        }
        if (pipeline->call.ends_turn) {
            return NEED_TURN;
        }
    }
    return NEED_INPUT;
}

static enum need refuse_protocol_error(struct pipeline *pipeline)
{
    struct error_line line;
    snprintf(line.text, sizeof line.text, "ERR Protocol error: %s", pipeline->parsed.problem);
    reply_error(pipeline->call.reply, line.text);

    pipeline->call.stats->protocol_errors++;
    return NEED_CLOSING;
}

static enum need run_turn(struct pipeline *pipeline, struct parser *parser, struct slice *input,
                          uint64_t started_ns)
{
    struct env *env = node_env(pipeline->call.node);

    for (;;) {
        enum parse_result last = parse_run(pipeline, parser, *input);
        enum need need = run_requests(pipeline, input);
        if (need != NEED_INPUT) {
            parser_rewind(parser);
            return need;
        }

        if (last == PARSE_ERROR) {
            return refuse_protocol_error(pipeline);
        }
        if (last == PARSE_INCOMPLETE || input->size == 0) {
            return NEED_INPUT;
        }
        if (env->steady_ns(env) - started_ns >= TURN_NS) {
            return NEED_TURN;
        }
    }
}

enum need pipeline_run(struct pipeline *pipeline, struct session *session, struct parser *parser,
                       struct slice *input)
{
    struct call *call = &pipeline->call;
    call->session = session;
    call->reply = &session->outbox.reply;
    call->namespace_index = session->database;
    call->store = node_is_ready(call->node) ? node_store(call->node, session->database) : NULL;
    call->cluster = node_cluster(call->node);

    if (session->reloads != node_reloads(call->node).done) {
        session_check_login(session, call->node);
    }

    /* A command that was parked is timed from its first run, unless it waits on purpose. */
    struct env *env = node_env(call->node);
    uint64_t started_ns = env->steady_ns(env);
    if (!session->progress.is_used || session->progress.deadline_ns != 0) {
        session->outbox.started_ns = started_ns;
    }

    uint64_t count_before = call->stats->commands;
    enum need need = run_turn(pipeline, parser, input, started_ns);
    if (call->stats->commands > count_before) {
        outbox_time_replies(&session->outbox, call->stats->commands - count_before);
        session->outbox.started_ns = started_ns;
    }

    size_t scratch_size = call->scratch.capacity +
                          call->changes.capacity * sizeof(struct bin_change) +
                          pipeline->parsed.arguments.capacity * sizeof(struct slice);
    if (scratch_size > SCRATCH_SIZE_KEPT) {
        pipeline_free_scratch(pipeline);
    }
    return need;
}

void pipeline_free_scratch(struct pipeline *pipeline)
{
    call_free_scratch(&pipeline->call);
    parsed_free(&pipeline->parsed);
}
