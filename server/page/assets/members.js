// The members of a cluster, and what is wrong with it or under way.

import { byId, drawTable, fill, html, quiet } from "./dom.js";
import { count, counted, moment } from "./units.js";

function stateOf(member) {
  if (member.state !== "up") {
    return { word: member.state, tone: { down: "bad", draining: "busy" }[member.state] ?? "idle" };
  }
  if (member.filling > 0) {
    return { word: "filling", tone: "busy" };
  }
  return member.ready ? { word: "up", tone: "good" } : { word: "not ready", tone: "warn" };
}

function describeMigration(cluster) {
  const { percent, records_copied: copied, records_to_copy: all } = cluster.migration;
  if (cluster.copies_filling > 0) {
    const estimate = `about ${count(copied)} of ${counted(all, "record")}`;
    return `Filling ${counted(cluster.copies_filling, "partition")}: ${percent}%, ${estimate}.`;
  }
  return cluster.handovers > 0
    ? `Handing over ${counted(cluster.handovers, "partition")}.`
    : `Dropping the old copies of ${counted(cluster.copies_leaving, "partition")}.`;
}

function judgeMember({ name, state, held, only_copy: alone, down_since: since }) {
  const removal = `\`tombship cluster remove ${name}\``;
  if (state === "drained") {
    return { tone: "idle", what: `${name} is drained`, why: `Stop it, and then: ${removal}` };
  }
  const what = `The member ${name} is down`;
  if (held === 0) {
    return { tone: "idle", what, why: `It holds nothing. To forget it: ${removal}` };
  }
  if (alone > 0) {
    const why = `It has the only copy in sync of ${counted(alone, "partition")}. Start it.`;
    return { tone: "bad", what, why };
  }
  const when = since ? `Since ${moment(since)}. ` : "";
  return { tone: "warn", what, why: `${when}Start it, or if it is gone: ${removal}` };
}

// Findings for the verdict.
export function judgeCluster(cluster) {
  if (!cluster.has_lease) {
    return [{ tone: "bad", what: "This node has no lease, and serves no key", why: cluster.problem }];
  }

  const partitions = (kind) => counted(cluster[`partitions_${kind}`], "partition");
  return [
    cluster.partitions_unavailable > 0 && {
      tone: "bad",
      what: `No master is up for ${partitions("unavailable")}`,
    },
    cluster.partitions_unwritable > cluster.partitions_unavailable && {
      tone: "bad",
      what: `Writes are refused in ${partitions("unwritable")}`,
      why: "Fewer copies are in sync than `min-copies`.",
    },
    cluster.problem && { tone: "warn", what: "The lease is running out", why: cluster.problem },
    ...cluster.members.filter(({ state }) => ["down", "drained"].includes(state)).map(judgeMember),
    cluster.partitions_short > 0 && {
      tone: "warn",
      what: `Copies are missing for ${partitions("short")}`,
      why: `Fewer are in sync than \`replication-factor\`, which is ${cluster.replication_factor}.`,
    },
    cluster.migration && { tone: "busy", what: "Migrating", why: describeMigration(cluster) },
    ...cluster.outsiders.map((name) => ({
      tone: "busy",
      what: `${name} runs, and is no member`,
      why: "If that lasts, its own page says why.",
    })),
  ].filter(Boolean);
}

// A member that is down last counted by roles that it has no more.
const byRole = (member, what) =>
  member.state === "down"
    ? "–"
    : `${count(member[`master_${what}`])} + ${count(member[`replica_${what}`])}`;

const COLUMNS = {
  Rack: (member) => member.rack ?? "–",
  Held: (member) => count(member.held),
  "In sync": (member) => count(member.in_sync),
  Master: (member) => count(member.mastered),
  Records: (member) => byRole(member, "records"),
  Tombstones: (member) => byRole(member, "tombstones"),
  Redis: (member) => member.resp,
};

function drawMember(member) {
  const { word, tone } = stateOf(member);
  const isLink = !member.self && /^https?:\/\//.test(member.url);
  return html(
    "tr",
    { "data-name": member.name },
    html(
      "th",
      { scope: "row" },
      isLink ? html("a", { href: member.url }, member.name) : member.name,
      member.self && html("span", { class: "quiet" }, " (this node)"),
    ),
    html("td", {}, html("span", { class: `badge ${tone}` }, word)),
    Object.entries(COLUMNS).map(([title, read]) =>
      html("td", { "data-label": title }, read(member)),
    ),
  );
}

function drawMigration(cluster) {
  const value = cluster.migration.percent;
  return html("label", {}, describeMigration(cluster), html("progress", { max: 100, value }));
}

export function showMembers(cluster) {
  byId("cluster").hidden = !cluster?.members.length;
  if (!cluster) {
    return;
  }
  fill(
    byId("members"),
    cluster.migration && drawMigration(cluster),
    drawTable(["Member", "State", ...Object.keys(COLUMNS)], cluster.members.map(drawMember)),
    quiet(
      `Held, In sync and Master count partitions, of ${cluster.partitions}. `,
      "Records and Tombstones are master + replica, over all namespaces.",
      !cluster.has_lease && " This node has no lease, so all this may be out of date.",
    ),
  );
}
