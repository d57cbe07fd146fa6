/* Requests to etcd's JSON gateway, which block. It tries the URLs in turn, keeps to the one that
 * answers, and logs in whenever it must. One thread at a time may use it. */
#pragma once

#include "base/buffer.h"
#include "base/env.h"
#include "config/config.h"

#include <jansson.h>

struct gateway;

struct gateway *gateway_new(struct env *env, const struct cluster_config *config,
                            struct error *error);
/* Accepts NULL. */
void gateway_free(struct gateway *gateway);

/* Posts to a path under /v3/, and takes `request`. That may arrive more than once, and after this
 * has failed. `deadline` is steady time. Fails with ERROR_UNREACHABLE, or with ERROR_INVALID if
 * etcd refuses. */
json_t *gateway_post(struct gateway *gateway, const char *path, json_t *request, uint64_t deadline,
                     struct error *error);

/* From any thread. While it is interrupted, posts fail at once, also one that is under way. */
void gateway_interrupt(struct gateway *gateway, bool is_interrupted);

/* The gateway spells bytes in base64, and numbers as strings. It leaves out what is empty or 0. */
json_t *gateway_bytes(struct slice bytes);
json_t *gateway_number(uint64_t number);
bool gateway_read_bytes(const json_t *object, const char *field, struct buffer *into);
uint64_t gateway_read_number(const json_t *object, const char *field);
