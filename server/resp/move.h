/* MOVE. Two namespaces commit separately, so the record is copied, and deleted at its source only
 * once the copy is durable. A crash in between leaves it in both, and never in neither. If the
 * source has changed by then, or refuses the delete, the copy is taken back. */
#pragma once

struct move;

/* The session lets go of its move. One that is under way still goes on to its end. */
void move_release(struct move *move);
