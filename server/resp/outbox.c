#include "server/resp/outbox.h"

#include <stdio.h>
#include <stdlib.h>

/* Lives while a span refers to it. */
struct commit_wait {
    struct store_waiter waiter;
    struct outbox *outbox;
    struct store *store;
    uint64_t commit;
    bool has_ended;
    char *failure; /* NULL unless it failed */
    size_t span_count;
    uint64_t started_ns; /* of the first command that waits for it */
    uint64_t reply_count;
    struct commit_wait *next;
};

struct error_line error_line_of(const struct error *error)
{
    const char *code = "ERR";
    if (error->code == ERROR_FULL) {
        code = "OOM";
    } else if (error->code == ERROR_IO || error->code == ERROR_DAMAGED) {
        code = "IOERR";
    } else if (error->code == ERROR_BUSY) {
        code = "TRYAGAIN";
    }

    struct error_line line;
    snprintf(line.text, sizeof line.text, "%s %s", code, error->message);
    return line;
}

static void add_times(struct outbox *outbox, uint64_t started_ns, uint64_t count)
{
    if (count > 0) {
        histogram_add_many(outbox->times, outbox->env->steady_ns(outbox->env) - started_ns, count);
    }
}

void outbox_time_replies(struct outbox *outbox, uint64_t count)
{
    add_times(outbox, outbox->started_ns, count - outbox->held_count);
    outbox->held_count = 0;
}

static void time_later(struct outbox *outbox, struct commit_wait *wait)
{
    if (wait != NULL && !wait->has_ended) {
        wait->reply_count++;
        outbox->held_count++;
    }
}

static void commit_ended(void *context, const struct error *error)
{
    struct commit_wait *wait = context;
    wait->has_ended = true;
    add_times(wait->outbox, wait->started_ns, wait->reply_count);
    if (error != NULL) {
        wait->failure = memory_copy_text(error_line_of(error).text);
    }
    wait->outbox->on_commit(wait->outbox->context);
}

/* Returns NULL if there is nothing to wait for. */
static struct commit_wait *wait_for(struct outbox *outbox, struct store *store, uint64_t commit)
{
    if (commit == 0 || store_may_reply(store, commit)) {
        return NULL;
    }

    for (struct commit_wait *wait = outbox->waits; wait != NULL; wait = wait->next) {
        if (wait->store == store && wait->commit == commit && !wait->has_ended) {
            return wait;
        }
    }

    struct commit_wait *wait = memory_new(1, sizeof *wait);
    wait->waiter.done = commit_ended;
    wait->waiter.context = wait;
    wait->outbox = outbox;
    wait->store = store;
    wait->commit = commit;
    wait->started_ns = outbox->started_ns;
    wait->next = outbox->waits;
    outbox->waits = wait;
    store_await_reply(store, &wait->waiter, commit);
    return wait;
}

static void add_span(struct outbox *outbox, struct span span)
{
    if (span.wait != NULL) {
        span.wait->span_count++;
    }
    LIST_PUSH(outbox->spans, span);
}

static void drop_span(struct outbox *outbox, const struct span *span)
{
    struct commit_wait *wait = span->wait;
    if (wait == NULL || --wait->span_count > 0) {
        return;
    }

    struct commit_wait **link = &outbox->waits;
    while (*link != wait) {
        link = &(*link)->next;
    }
    *link = wait->next;

    if (!wait->has_ended) {
        store_cancel_wait(&wait->waiter);
    }
    free(wait->failure);
    free(wait);
}

void outbox_free(struct outbox *outbox)
{
    for (size_t i = 0; i < outbox->spans.count; i++) {
        drop_span(outbox, &outbox->spans.items[i]);
    }
    free(outbox->spans.items);
    free(outbox->failure);
    buffer_free(&outbox->reply.bytes);
    buffer_free(&outbox->released);
}

void outbox_add_condition(struct outbox *outbox, size_t start, struct store *store, uint64_t commit)
{
    struct commit_wait *wait = wait_for(outbox, store, commit);
    if (wait != NULL) {
        add_span(outbox, (struct span){.wait = wait, .start = start, .end = start});
        outbox->has_conditions = true;
    }
}

void outbox_hold(struct outbox *outbox, size_t start, struct store *store, uint64_t commit)
{
    struct span span = {.start = start, .end = outbox->reply.bytes.size, .count = 1};
    if (outbox->has_conditions) {
        outbox_add_condition(outbox, start, store, commit);
        outbox->has_conditions = false;
        time_later(outbox, outbox->waits);
        add_span(outbox, span);
        return;
    }

    span.wait = wait_for(outbox, store, commit);
    if (span.wait == NULL) {
        return;
    }

    time_later(outbox, span.wait);
    if (outbox->spans.count > 0) {
        struct span *last = &outbox->spans.items[outbox->spans.count - 1];
        if (last->wait == span.wait && last->end == start) {
            last->end = span.end;
            last->count++;
            return;
        }
    }
    add_span(outbox, span);
}

static void release_range(struct outbox *outbox, size_t start, size_t end)
{
    if (start < end) {
        buffer_put(&outbox->released, outbox->reply.bytes.data + start, end - start);
    }
}

static void release_span(struct outbox *outbox, const struct span *span)
{
    if (outbox->failure == NULL && span->wait != NULL && span->wait->failure != NULL) {
        outbox->failure = memory_copy_text(span->wait->failure);
    }
    if (outbox->failure == NULL || span->count == 0) {
        release_range(outbox, span->start, span->end);
        return;
    }

    struct reply errors = {.bytes = outbox->released};
    for (size_t i = 0; i < span->count; i++) {
        reply_error(&errors, outbox->failure);
    }
    outbox->released = errors.bytes;

    free(outbox->failure);
    outbox->failure = NULL;
}

/* Releases all before the first span that still waits. */
static void release(struct outbox *outbox)
{
    struct span *spans = outbox->spans.items;
    size_t count = outbox->spans.count;
    size_t done = 0;
    size_t offset = 0;

    for (; done < count && (spans[done].wait == NULL || spans[done].wait->has_ended); done++) {
        release_range(outbox, offset, spans[done].start);
        release_span(outbox, &spans[done]);
        offset = spans[done].end;
        drop_span(outbox, &spans[done]);
    }

    size_t end = done < count ? spans[done].start : outbox->reply.bytes.size;
    if (done == 0 && end == 0) {
        return;
    }
    release_range(outbox, offset, end);
    buffer_consume(&outbox->reply.bytes, end);

    for (size_t i = done; i < count; i++) {
        spans[i - done] = spans[i];
        spans[i - done].start -= end;
        spans[i - done].end -= end;
    }
    outbox->spans.count = count - done;
}

struct slice outbox_sendable(struct outbox *outbox)
{
    if (outbox->spans.count == 0 && outbox->released.size == 0) {
        struct buffer empty = outbox->released;
        outbox->released = outbox->reply.bytes;
        outbox->reply.bytes = empty;
    } else {
        release(outbox);
    }

    if (outbox->released.size == 0) {
        return (struct slice){0};
    }
    return slice_of(outbox->released.data + outbox->sent, outbox->released.size - outbox->sent);
}

void outbox_mark_sent(struct outbox *outbox, size_t size)
{
    outbox->sent += size;

    /* Moving the rest only once it is the smaller part keeps the copying linear. */
    if (outbox->sent >= outbox->released.size - outbox->sent) {
        buffer_consume(&outbox->released, outbox->sent);
        outbox->sent = 0;
    }
}

size_t outbox_trim(struct outbox *outbox, size_t kept)
{
    if (outbox->released.size == 0 && outbox->released.capacity > kept) {
        buffer_free(&outbox->released);
    }
    if (outbox->reply.bytes.size == 0 && outbox->reply.bytes.capacity > kept) {
        buffer_free(&outbox->reply.bytes);
    }
    if (outbox->spans.count == 0 && outbox->spans.capacity * sizeof(struct span) > kept) {
        free(outbox->spans.items);
        memset(&outbox->spans, 0, sizeof outbox->spans);
    }

    return outbox->released.capacity + outbox->reply.bytes.capacity +
           outbox->spans.capacity * sizeof(struct span);
}
