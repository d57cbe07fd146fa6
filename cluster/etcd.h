/* The registry in etcd 3.4 or later. Its keys are under `etcd-prefix`, the site's name and "/":
 *
 *   map           the map
 *   nodes/NAME    attached to the node's lease; the number of its last report, in 16 hex digits
 *   reports/NAME  that report
 *
 * Each report is a revision, and etcd keeps all of those unless it is told otherwise. So every node
 * compacts etcd's history, which is that of all its keys, to what is five minutes old. */
#pragma once

#include "base/system.h"
#include "cluster/registry.h"

/* It works on a thread of its own, with copies of the settings, and connects at the first call.
 * curl_global_init must have been called. */
struct registry *etcd_open(struct system *system, const struct config *config, struct error *error);
