#include "cluster/registry.h"

#include <stdlib.h>

void registry_call_clear(struct registry_call *call)
{
    for (size_t i = 0; i < call->entries.count; i++) {
        buffer_free(&call->entries.items[i].report);
    }
    free(call->entries.items);
    buffer_free(&call->report);
    buffer_free(&call->new_map);
    buffer_free(&call->map);
    *call = (struct registry_call){.done = call->done, .context = call->context};
}
