#include "server/http/cursor.h"

#include "server/http/relay.h"

/* The short form is for a visit of all partitions, as on a lone node. */
#define SHORT_SIZE (2 * HEX_WORD_SIZE)
#define LONG_SIZE (SHORT_SIZE + 2 * HEX_PARTITIONS_SIZE)

static bool read_digits(struct cursor *cursor, const char *text)
{
    size_t size = strspn(text, HEX_DIGITS);
    if ((size != SHORT_SIZE && size != LONG_SIZE) || text[size] != '\0') {
        return false;
    }

    cursor->epoch = hex_word(text);
    cursor->place = hex_word(text + HEX_WORD_SIZE);
    cursor->visited = PARTITIONS_ALL;
    if (size == LONG_SIZE) {
        cursor->left = hex_partitions(text + SHORT_SIZE);
        cursor->visited = hex_partitions(text + SHORT_SIZE + HEX_PARTITIONS_SIZE);
    }
    return !partitions_are_none(cursor->left) && partitions_contain(cursor->left, cursor->visited);
}

bool cursor_parse(struct cursor *cursor, const char *text, struct error *error)
{
    *cursor = (struct cursor){.left = PARTITIONS_ALL};
    return text == NULL || text[0] == '\0' || read_digits(cursor, text) ||
           error_set(error, ERROR_INVALID,
                     "cursor is \"%s\"; give the one of the last page, or none for the first",
                     slice_printable(slice_of_text(text)).text);
}

bool cursor_settle(struct cursor *cursor, struct http_request *request)
{
    bool arrives = partitions_are_none(cursor->visited);
    unsigned first = partitions_first(arrives ? cursor->left : cursor->visited);
    if (!relay_keeps(request, partitions_only(first), TO_READ)) {
        return false;
    }

    const struct cluster *cluster = node_cluster(request->node);
    struct partitions mastered = PARTITIONS_ALL;
    uint64_t epoch = node_started_at(request->node);
    if (cluster != NULL) {
        /* A partition that was dropped and has come back has other places in the index. */
        struct cluster_view view = cluster_view(cluster);
        epoch ^= view.map->placed_version;
        mastered = view.self->mastered;
    }

    if (arrives) {
        *cursor = (struct cursor){epoch, 0, cursor->left, partitions_both(cursor->left, mastered)};
    } else if (cursor->epoch != epoch || !partitions_contain(mastered, cursor->visited)) {
        http_reply_refusal(request, STATUS_GONE, "stale-cursor",
                           cluster == NULL
                               ? "the node has restarted since it gave this cursor, or "
                                 "another node gave it; begin again"
                               : "partitions have moved, or their master has restarted, "
                                 "since this cursor was given; begin again");
        return false;
    }
    relay_narrow(request, cursor->visited);
    return true;
}

void cursor_print(const struct cursor *cursor, uint64_t place, struct buffer *into)
{
    struct partitions visited = place == 0 ? PARTITIONS_NONE : cursor->visited;
    struct partitions left =
        place == 0 ? partitions_without(cursor->left, cursor->visited) : cursor->left;
    if (partitions_are_none(left)) {
        buffer_printf(into, "null");
        return;
    }

    buffer_printf(into, "\"");
    hex_put_word(cursor->epoch, into);
    hex_put_word(place, into);
    if (!partitions_are_all(visited)) {
        hex_put_partitions(left, into);
        hex_put_partitions(visited, into);
    }
    buffer_printf(into, "\"");
}
