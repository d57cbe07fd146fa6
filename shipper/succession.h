/* A node speaks for its site's earlier starts.
 *
 * After a wipe, a restore or damage, other sites can hold writes of an earlier start that no marks
 * cover, and that start will never send a cut again. Once this node has heard from every site that
 * could hold such a write, it has them all, and it *closes* that origin: its marks cover all that
 * the origin is known to have written. In the same way it *folds* old origins under its site's
 * floor, so that marks do not grow with restarts. */
#pragma once

struct keyspace;

void succession_settle(struct keyspace *keyspace);
