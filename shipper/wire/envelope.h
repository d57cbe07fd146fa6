/* The envelope around every message between sites, in both directions. Safe on any thread.
 *
 *    0  4  "TSHP"
 *    4  1  wire version: 1. A later version keeps these five bytes where they are
 *    5  1  encoding of the payload: 0 as it is, 1 zstd
 *    6  2  zero
 *    8  4  size of the message, once decoded
 *   12  8  XXH3 of the payload, with bytes 4 to 11 (little-endian) as the seed
 *   20     payload
 */
#pragma once

#include "base/buffer.h"
#include "base/error.h"

#define ENVELOPE_MAGIC "TSHP"
#define WIRE_VERSION 1
#define ENVELOPE_HEADER_SIZE 20

/* Keeps zstd's contexts between messages. One thread at a time may use a codec. */
struct envelope_codec;
struct envelope_codec *envelope_codec_new(void);
void envelope_codec_free(struct envelope_codec *codec);

/* Replaces the content of `sealed`. Small and incompressible messages go as they are. */
void envelope_seal(struct envelope_codec *codec, struct slice message, struct buffer *sealed);

/* Replaces the content of `message`. Fails with ERROR_UNSUPPORTED for another wire version, naming
 * both; with ERROR_TOO_LARGE above `size_max`, before it allocates; and with ERROR_DAMAGED. */
bool envelope_open(struct envelope_codec *codec, struct slice sealed, size_t size_max,
                   struct buffer *message, struct error *error);

/* The size that the header claims for the message, unchecked; 0 if there is no header. */
size_t envelope_message_size(struct slice sealed);

/* Whether bytes begin like an envelope, of any version. */
bool envelope_has_magic(struct slice bytes);
