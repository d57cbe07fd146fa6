/* The way to one node of a destination, which the streams of all namespaces share. It knows where
 * that node should be, and where else to ask when no node of the destination answers. */
#pragma once

#include "base/memory.h"
#include "config/config.h"
#include "shipper/transport.h"

struct destination;
struct shipper;

struct line {
    struct shipper *shipper;
    struct destination *destination;
    char name[NAME_SIZE];
    char learnt_url[NODE_URL_SIZE]; /* from the layout; empty: the configured ones serve */
    const char *url;                /* the one in use */
    struct transport *transport;    /* NULL: it is made when needed */
    size_t users;
    unsigned turn; /* chooses among the URLs */
    bool is_failing;
    bool must_redial;
};

struct line_list {
    struct line **items;
    size_t count;
    size_t capacity;
};

/* Each call is matched by one of line_release. */
struct line *line_hold(struct shipper *shipper, struct destination *destination, const char *name);
void line_release(struct line *line);

/* Takes the URL that the layout gives for its node, or "". */
void line_learn(struct line *line, const char *url);

/* Readies the transport. It may end other exchanges, so call it from a timer. */
bool line_open(struct line *line, struct error *error);

/* A greeting has failed, or was answered. */
void line_note_failure(struct line *line);
void line_note_success(struct line *line);

/* Closes the lines that nobody holds. From a timer, too. */
void lines_close_unused(struct line_list *lines);
