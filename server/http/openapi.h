/* The description of the routes, from `openapi.yaml`, which is built into the binary. */
#pragma once

#include "server/json.h"

/* The caller owns the result. NULL if the build is broken. */
json_t *openapi_describe(struct error *error);
