/* What becomes of a site's earlier starts.
 *
 * After a wipe, a restore or damage, sites can hold writes of an earlier start that no marks cover,
 * and that start will never send a cut again. Once a node has heard from every site that could
 * still send it such a write, it *closes* that origin: its marks cover all that the origin is known
 * to have written. In the same way a node *folds* its own site's old origins under the floor, so
 * that marks do not grow with restarts. A node that has lost a partition is closed there too. */
#pragma once

struct keyspace;
struct marks;
struct site;

void succession_settle(struct keyspace *keyspace);

/* Before an earlier start of this node is closed, here or by a peer whose marks are about to be
 * taken. Only a destination with no path back may still have its lost writes, so subtraction there
 * is withheld. */
void succession_protect(struct keyspace *keyspace, const struct marks *cut);

/* Before marks are taken from a sender that withholds subtraction. What they newly cover of an
 * earlier start may be lost and not deleted, so this node withholds at its other destinations. */
void succession_inherit_doubt(struct keyspace *keyspace, const struct marks *cut,
                              const struct site *sender);
