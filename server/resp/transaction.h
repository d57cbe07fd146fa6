/* MULTI and EXEC, as the dispatcher sees them. */
#pragma once

struct call;

/* Keeps the call's command for EXEC, and replies. */
void transaction_queue(struct call *call);

/* The call's command was refused before it could run or be queued, and has its error. */
void transaction_note_refusal(struct call *call);
