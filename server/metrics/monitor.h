/* Looks at a node from time to time: it writes the log's periodic line, and keeps the trends. */
#pragma once

#include "server/node.h"

struct http_server;
struct monitor;
struct trends;

/* The node's stores must be open, and stay so until monitor_free. */
struct monitor *monitor_new(const struct node *node, const struct http_server *http);

/* NULL is allowed. */
void monitor_free(struct monitor *monitor);

const struct trends *monitor_trends(const struct monitor *monitor);
