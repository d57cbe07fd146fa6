// The tombstones of a namespace, by what holds them.

import { fill, html, quiet, swatch } from "./dom.js";
import { ago, count, duration } from "./units.js";

export const REASONS = {
  "not-shipped": { tone: "series-1", meaning: "A destination has not acknowledged them." },
  "awaiting-writer": { tone: "series-4", meaning: "Another site may still send an older write." },
  "too-young": { tone: "series-0", meaning: "They are below the eligible age." },
  "older-copy": { tone: "series-2", meaning: "An older copy is still on this disk." },
  migrating: { tone: "series-3", meaning: "A reconcile is coming in, or partitions move." },
};

function rowsOf(namespace) {
  const held = namespace.tombstones_held;
  const rows = Object.entries(REASONS).map(([name, reason]) => ({
    name,
    amount: held[name],
    ...reason,
  }));

  const unseen = namespace.tombstones - rows.reduce((sum, { amount }) => sum + amount, 0);
  if (unseen > 0) {
    rows.push({
      name: "new",
      amount: unseen,
      tone: "idle",
      meaning: "No raid has looked at them yet.",
    });
  }
  return rows;
}

function drawShare({ tone, amount }) {
  const share = html("span", { class: tone });
  share.style.flexGrow = amount;
  return share;
}

function drawRow({ name, amount, tone, meaning }) {
  return html(
    "li",
    { class: amount > 0 ? "" : "none", "data-reason": name },
    swatch(tone),
    html("span", {}, name),
    html("strong", {}, count(amount)),
    amount > 0 && quiet(meaning),
  );
}

export function showHolds(parent, status, namespace) {
  const rows = rowsOf(namespace);
  const age = namespace.oldest_tombstone_age_seconds;
  fill(
    parent,
    html("div", { class: "bar" }, rows.filter(({ amount }) => amount > 0).map(drawShare)),
    html("ul", { class: "reasons" }, rows.map(drawRow)),
    quiet(
      `As of the last raid, ${ago(namespace.last_raid_time_seconds, status)}.`,
      age > 0 && ` The oldest is ${duration(Math.ceil(age))} old.`,
    ),
  );
}
