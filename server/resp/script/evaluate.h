/* Compiles and runs one script. */
#pragma once

#include "server/resp/script/sandbox.h"
#include "server/resp/script/scripts.h"

struct script {
    struct script_name name;
    struct slice source;
    bool is_compiled; /* set by the functions below */
};

/* Replies with an error, or not at all. */
void script_compile(struct sandbox *sandbox, struct call *call, struct script *script);

/* Replies. KEYS and ARGV are the call's arguments from the fourth on. */
void script_evaluate(struct sandbox *sandbox, struct call *call, struct script *script,
                     size_t key_count, bool is_read_only);
