/* The scripts that a node knows, by their SHA-1, and the sandbox that runs them. They are kept in
 * memory only. Past the limits the oldest are forgotten, and a client sends its script again. */
#pragma once

#include "base/slice.h"

#define SCRIPT_NAME_SIZE 40

struct scripts;

struct scripts *scripts_new(void);
void scripts_free(struct scripts *scripts);

/* The SHA-1 in lower-case hex. */
struct script_name {
    char text[SCRIPT_NAME_SIZE + 1];
};
struct script_name script_name_of(struct slice source);
