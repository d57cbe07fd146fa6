/* What the settings demand of each other. */
#pragma once

#include "config/config.h"
#include "config/document.h"

/* Fills in the defaults that follow from other settings, then checks the whole. `config` has been
 * read from `document`, which gives an error its line. */
bool rules_apply(struct config *config, struct document *document);
