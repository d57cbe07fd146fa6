#include "base/mailbox.h"

#include "base/job_queue.h"
#include "base/memory.h"

#include <errno.h>
#include <event2/event.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct mailbox {
    mailbox_receive_fn receive;
    void *context;
    int bell;
    struct event *bell_event;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t arrival;
    struct job_queue jobs;
    bool rung; /* a delivery is coming, so further posts need no system call */
};

static void on_bell(evutil_socket_t bell, short events, void *context)
{
    (void)bell;
    (void)events;
    mailbox_deliver(context);
}

struct mailbox *mailbox_new(struct event_base *base, mailbox_receive_fn receive, void *context,
                            struct error *error)
{
    int bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (bell < 0) {
        error_set_errno(error, errno, "cannot make an eventfd");
        return NULL;
    }

    struct mailbox *mailbox = memory_new(1, sizeof *mailbox);
    mailbox->receive = receive;
    mailbox->context = context;
    mailbox->bell = bell;
    pthread_mutex_init(&mailbox->lock, NULL);
    pthread_cond_init(&mailbox->arrival, NULL);

    /* Every write to an eventfd is a new edge, so the loop never has to read it. */
    mailbox->bell_event = event_new(base, bell, EV_READ | EV_ET | EV_PERSIST, on_bell, mailbox);
    if (mailbox->bell_event == NULL || event_add(mailbox->bell_event, NULL) != 0) {
        error_set_errno(error, errno, "cannot watch an eventfd");
        mailbox_free(mailbox);
        return NULL;
    }
    return mailbox;
}

void mailbox_free(struct mailbox *mailbox)
{
    if (mailbox == NULL) {
        return;
    }
    if (mailbox->bell_event != NULL) {
        event_free(mailbox->bell_event);
    }
    close(mailbox->bell);
    pthread_cond_destroy(&mailbox->arrival);
    pthread_mutex_destroy(&mailbox->lock);
    free(mailbox);
}

void mailbox_post(struct mailbox *mailbox, struct job *job)
{
    pthread_mutex_lock(&mailbox->lock);
    job_queue_push(&mailbox->jobs, job);
    bool must_ring = !mailbox->rung;
    mailbox->rung = true;
    pthread_mutex_unlock(&mailbox->lock);

    pthread_cond_signal(&mailbox->arrival);
    if (must_ring) {
        eventfd_write(mailbox->bell, 1);
    }
}

bool mailbox_deliver(struct mailbox *mailbox)
{
    pthread_mutex_lock(&mailbox->lock);
    mailbox->rung = false;
    size_t count = mailbox->jobs.count;

    /* One at a time, so that a receiver that waits for the next job finds it still here. */
    for (size_t i = 0; i < count && mailbox->jobs.first != NULL; i++) {
        struct job *job = job_queue_pop(&mailbox->jobs);
        pthread_mutex_unlock(&mailbox->lock);
        mailbox->receive(mailbox->context, job);
        pthread_mutex_lock(&mailbox->lock);
    }
    pthread_mutex_unlock(&mailbox->lock);
    return count > 0;
}

void mailbox_deliver_next(struct mailbox *mailbox)
{
    pthread_mutex_lock(&mailbox->lock);
    while (mailbox->jobs.first == NULL) {
        pthread_cond_wait(&mailbox->arrival, &mailbox->lock);
    }
    struct job *job = job_queue_pop(&mailbox->jobs);
    pthread_mutex_unlock(&mailbox->lock);

    mailbox->receive(mailbox->context, job);
}
