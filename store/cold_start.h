/* Builds a store's memory from its folder: the newest segment frame by frame, and all others from
 * their summaries. It blocks. */
#pragma once

#include "store/store.h"

bool cold_start(struct store *store, const struct store_options *options, struct error *error);
