/* What is done to every field of a configuration, as the tables of settings describe them. */
#pragma once

#include "config/config.h"
#include "config/settings.h"

/* Calls `visit` for each setting that holds a value, in lists and groups too, until one returns
 * false. */
bool fields_visit(struct config *config,
                  bool (*visit)(void *context, const struct setting *setting, void *field),
                  void *context);

/* Frees all that the settings hold, and wipes the secrets. */
void fields_free(struct config *config);
void fields_free_names(struct name_list *list);

/* Compares two fields of a setting that is no list. A secret counts by its text. */
bool fields_are_equal(const struct setting *setting, const void *one, const void *other);

/* Compares all the fields of two structs. */
bool fields_are_all_equal(const struct section *section, const void *one, const void *other);
