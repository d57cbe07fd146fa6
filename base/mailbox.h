/* Carries jobs from any thread to the loop, which hands each to `receive`, in order. All but
 * mailbox_post is for the loop's thread, and may be called from within `receive`. */
#pragma once

#include "base/env.h"
#include "base/error.h"

struct event_base;
struct mailbox;

typedef void (*mailbox_receive_fn)(void *context, struct job *job);

struct mailbox *mailbox_new(struct event_base *base, mailbox_receive_fn receive, void *context,
                            struct error *error);

/* No thread may be posting. Accepts NULL. */
void mailbox_free(struct mailbox *mailbox);

void mailbox_post(struct mailbox *mailbox, struct job *job);

/* Delivers what has been posted so far, and returns whether there was anything. */
bool mailbox_deliver(struct mailbox *mailbox);

/* Blocks until there is a job, and delivers that one. */
void mailbox_deliver_next(struct mailbox *mailbox);
