/* The bytes of a segment, format 1. Numbers are little-endian, and checksums are the low 32 bits
 * of XXH3.
 *
 * A segment is named "<id, 10 digits>-<salt, 8 hex digits>.segment". It begins with a header, which
 * every later format keeps:
 *
 *    0  8  "TSHPSEGM"
 *    8  4  format version
 *   12  4  checksum of the bytes before
 *
 * Frames follow, back to back, and then nothing but zeros:
 *
 *    0  4  checksum of the rest of the head, which ends with the key
 *    4  1  kind: a record_kind or a frame_kind
 *    5  1  flags
 *    6  2  size of the key
 *    8  4  size of the body
 *   12  4  checksum of the body
 *   16  8  stamp
 *   24  8  origin
 *   32  4  generation
 *       8  applied time, with FRAME_HAS_APPLIED; otherwise it is the stamp
 *       8  expiry, with FRAME_HAS_EXPIRY
 *          key, then body
 *
 * The head's checksum is seeded with the segment's id and salt and the frame's offset, so a frame
 * is valid only where it was written, and no value can pose as one. The head is checked apart from
 * the body so that a damaged record can still be named.
 *
 * Frames count only once a commit frame follows them. A commit is synced before the next is
 * written, and a segment's last commit before the next segment is made. So only the last commit of
 * the newest segment can be torn, and a fault anywhere else is damage. Of two frames with one
 * digest, the one in the later place is current. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"
#include "store/record.h"

#define STORE_FORMAT 1
#define FILE_HEADER_SIZE 16
#define SEGMENT_MAGIC "TSHPSEGM"
#define FRAME_FIXED_SIZE 36
#define FRAME_HEAD_SIZE_MAX (FRAME_FIXED_SIZE + 2 * sizeof(uint64_t)) /* without the key */

enum frame_kind {
    FRAME_STATE = 64, /* the body is a checkpoint, see `checkpoint.h` */
    FRAME_MARKS,      /* the body is the marks */
    /* The stamp is the clock, the origin is the writer's, the generation is the offset at which
     * the commit began, and the applied time is the trusted time. */
    FRAME_COMMIT,
    FRAME_LAST_COMMIT, /* the same, where another segment follows */
};

enum frame_flag {
    FRAME_HAS_APPLIED = 1,
    FRAME_HAS_EXPIRY = 2,
    FRAME_LOST = 4, /* stands in for a live record whose body was damaged */
    /* Stands in for a record whose key was damaged. The key is its digest, and the body is its set,
     * by which filters, marks and truncations go. */
    FRAME_KEYLESS = 8,
};

struct frame {
    struct record record; /* its kind may be a frame_kind */
    uint64_t applied;
    uint8_t flags; /* FRAME_LOST and FRAME_KEYLESS; the others follow from the fields */
    uint32_t size; /* set by decoding */
};

enum frame_check {
    FRAME_GOOD,
    FRAME_REPAIRED,     /* one bit of the head was wrong, and has been put right in memory */
    FRAME_BODY_DAMAGED, /* the head is good */
    FRAME_UNREADABLE,
};

/* The header of a segment, a summary or a quarantine file. `magic` has 8 characters. */
void file_header_put(uint8_t into[FILE_HEADER_SIZE], const char *magic);
/* Fails with ERROR_UNSUPPORTED for a newer format, and otherwise with ERROR_DAMAGED. */
bool file_header_check(struct slice bytes, const char *magic, struct error *error);

static inline bool frame_is_record(const struct frame *frame)
{
    return frame->record.kind <= RECORD_TRUNCATION;
}

struct digest frame_digest(const struct frame *frame);

size_t frame_size(const struct frame *frame);

/* `seed` is the segment's plus the frame's offset. */
void frame_encode(const struct frame *frame, uint64_t seed, uint8_t *into);

/* Decodes bytes that this process encoded and that never left its memory. */
void frame_decode_trusted(struct slice bytes, struct frame *frame);

/* Whether a good head starts here. It is cheap on bytes that are no frame. */
bool frame_starts_at(struct slice bytes, uint64_t seed);

/* Decodes the frame at the start of `bytes`, which it changes only to repair them. */
enum frame_check frame_decode(uint8_t *bytes, size_t size, uint64_t seed, struct frame *frame);
