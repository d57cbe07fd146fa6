#include "store/segment_scan.h"

#include <stdio.h>
#include <stdlib.h>

/* A frame, or a stretch of bytes that holds none. */
struct piece {
    uint32_t offset;
    uint32_t size;
    enum frame_check check;
};

struct pieces {
    LIST(struct piece) list;
    uint8_t *bytes;
    size_t size;
};

static struct frame frame_of(const struct pieces *pieces, const struct piece *piece)
{
    struct frame frame = {0};
    if (piece->check != FRAME_UNREADABLE) {
        frame_decode_trusted(slice_of(pieces->bytes + piece->offset, piece->size), &frame);
    }
    return frame;
}

static bool is_whole(const struct piece *piece)
{
    return piece->check == FRAME_GOOD || piece->check == FRAME_REPAIRED;
}

static bool is_commit(const struct frame *frame)
{
    int kind = (int)frame->record.kind;
    return kind == FRAME_COMMIT || kind == FRAME_LAST_COMMIT;
}

static void cut_into_pieces(struct pieces *pieces, uint64_t seed)
{
    uint8_t *bytes = pieces->bytes;
    size_t size = pieces->size;
    size_t zeros_from = size;
    while (zeros_from > 0 && bytes[zeros_from - 1] == 0) {
        zeros_from--;
    }

    for (size_t at = FILE_HEADER_SIZE; at < zeros_from;) {
        struct frame frame;
        enum frame_check check = frame_decode(bytes + at, size - at, seed + at, &frame);
        size_t end = check == FRAME_UNREADABLE ? at + 1 : MIN(size, at + frame.size);
        while (check == FRAME_UNREADABLE && end < zeros_from &&
               !frame_starts_at(slice_of(bytes + end, size - end), seed + end)) {
            end++;
        }
        LIST_PUSH(pieces->list, (struct piece){(uint32_t)at, (uint32_t)(end - at), check});
        at = end;
    }
}

/* Where the committed part of the newest segment ends. A commit that any frame follows was synced
 * whole, so its faults are damage. The very last one counts only if it has no fault. */
static uint32_t committed_size(const struct pieces *pieces)
{
    bool followed = false;
    for (size_t i = pieces->list.count; i-- > 0;) {
        const struct piece *piece = &pieces->list.items[i];
        struct frame frame = frame_of(pieces, piece);
        if (!is_whole(piece) || !is_commit(&frame)) {
            followed = followed || piece->check != FRAME_UNREADABLE;
            continue;
        }

        /* A frame that reaches into a torn commit goes with it, so that none is cut in two. */
        uint32_t start = MIN(frame.record.generation, piece->offset);
        bool is_torn = false;
        for (size_t j = i; !followed && j-- > 0;) {
            const struct piece *earlier = &pieces->list.items[j];
            if (earlier->offset + earlier->size <= start) {
                break;
            }
            is_torn = is_torn || !is_whole(earlier);
            start = earlier->check == FRAME_UNREADABLE ? start : MIN(start, earlier->offset);
        }
        return is_torn ? start : piece->offset + piece->size;
    }
    return 0;
}

static void take_piece(struct segment_scan *scan, const struct piece *piece,
                       const struct frame *frame)
{
    bool is_record = piece->check != FRAME_UNREADABLE && frame_is_record(frame);
    if (piece->check != FRAME_GOOD) {
        LIST_PUSH(scan->faults, (struct segment_fault){piece->check, piece->offset, piece->size,
                                                       is_record, frame->record.key});
    }

    /* A record with a damaged body is listed too: it must go on hiding its older copies. */
    if (is_record) {
        struct digest digest = frame_digest(frame);
        struct summary_line line = summary_line_of(frame, &digest, piece->offset, frame->size);
        summary_add(&scan->summary, &line);
    } else if (is_whole(piece) && is_commit(frame)) {
        scan->commit = *frame;
        scan->commit_start = MIN(frame->record.generation, piece->offset);
    } else if (is_whole(piece) && (int)frame->record.kind == FRAME_STATE) {
        scan->state = frame->record.body;
    } else if (is_whole(piece)) {
        scan->marks = frame->record.body;
    }
}

void segment_scan(uint8_t *bytes, size_t size, uint64_t seed, bool is_newest,
                  struct segment_scan *scan)
{
    struct pieces pieces = {.size = size};
    pieces.bytes = bytes;
    cut_into_pieces(&pieces, seed);

    *scan = (struct segment_scan){.size = is_newest ? committed_size(&pieces) : (uint32_t)size};
    int last_kind = 0;
    for (size_t i = 0; i < pieces.list.count; i++) {
        struct piece piece = pieces.list.items[i];
        if (piece.offset >= scan->size) {
            scan->torn = true;
            break;
        }
        piece.size = MIN(piece.size, scan->size - piece.offset);
        struct frame frame = frame_of(&pieces, &pieces.list.items[i]);
        take_piece(scan, &piece, &frame);
        last_kind = (int)frame.record.kind;
    }

    scan->unclosed = !is_newest && last_kind != FRAME_LAST_COMMIT;
    free(pieces.list.items);
}

void segment_scan_free(struct segment_scan *scan)
{
    buffer_free(&scan->summary.bytes);
    free(scan->faults.items);
    *scan = (struct segment_scan){0};
}

bool segment_scan_lost_unknown(const struct segment_scan *scan)
{
    for (size_t i = 0; i < scan->faults.count; i++) {
        const struct segment_fault *fault = &scan->faults.items[i];
        if (fault->check != FRAME_REPAIRED && !fault->in_record) {
            return true;
        }
    }
    return scan->unclosed;
}

struct fault_text segment_fault_describe(const struct segment_fault *fault)
{
    struct fault_text said;
    unsigned offset = fault->offset;
    if (fault->check == FRAME_REPAIRED) {
        (void)snprintf(said.text, sizeof said.text,
                       "a flipped bit at offset %u is put right; nothing is lost", offset);
    } else if (fault->in_record) {
        (void)snprintf(said.text, sizeof said.text, "the record of '%s' at offset %u is damaged",
                       slice_printable(fault->key).text, offset);
    } else {
        (void)snprintf(said.text, sizeof said.text, "%u bytes at offset %u are unreadable",
                       (unsigned)fault->size, offset);
    }
    return said;
}
