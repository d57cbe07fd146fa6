/* Fills a configuration from a YAML tree, as the tables of settings say. */
#pragma once

#include "config/config.h"
#include "config/document.h"

/* `config` is zeroed. If this fails, it holds what was read so far. */
bool reading_fill(struct config *config, struct document *document);
