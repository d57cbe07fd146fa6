// Asks what holds the tombstone of a key, and says what would free it.

import { byId, code, fill, html, quiet } from "./dom.js";
import { REASONS } from "./holds.js";
import { get, Refusal, send } from "./node.js";
import { counted, moment } from "./units.js";
import { sentence } from "./verdict.js";

// Controls, and marks that reorder the text around them.
const HIDDEN = /[\p{Cc}\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;

const hexOf = (byte) => byte.toString(16).padStart(2, "0");
const bytesOf = (text) => [...new TextEncoder().encode(text)];
const spell = (text) =>
  text.replace(HIDDEN, (found) =>
    bytesOf(found)
      .map((byte) => `\\x${hexOf(byte)}`)
      .join(""),
  );

function bytesOfEscaped(text) {
  return text.split(/(\\x[0-9a-fA-F]{2}|\\\\|\\)/).flatMap((part) => {
    if (part === "\\") {
      throw new Refusal(0, "a backslash in the key must begin \\xNN or \\\\");
    }
    if (part.startsWith("\\x")) {
      return [parseInt(part.slice(2), 16)];
    }
    return bytesOf(part === "\\\\" ? "\\" : part);
  });
}

function pathOf(bytes) {
  const path = bytes.map((byte) => `%${hexOf(byte)}`).join("");
  if (path === "%2e" || path === "%2e%2e") {
    throw new Refusal(0, "a browser cannot ask for this key; `tombship why` can");
  }
  return path;
}

// A member of a cluster is called "SITE/MEMBER". Undefined for any other name.
function freeMember(name, namespace) {
  const [site, member] = name?.split("/") ?? [];
  const removal = `\`tombship cluster remove ${member}\``;
  if (member && site === namespace.site) {
    return `That is a member of this cluster. If it is down, start it; if it is gone: ${removal}`;
  }
  const repair = "If this lasts, repair that link.";
  return member && `${repair} If that member is gone for good, on ${site}: ${removal}`;
}

function freeStream(destination, namespace) {
  const [name] = destination.split("/");
  const stream = namespace.destinations.find((each) => each.name === name);
  if (stream?.state === "paused") {
    return `That stream is paused. To go on: \`tombship ship resume ${name}\``;
  }
  if (stream?.kind === "kafka") {
    return `Repair the link to Kafka, or take ${name} out of the configuration.`;
  }
  return (
    freeMember(destination, namespace) ??
    `If this lasts, repair that link. If the site is gone for good: \`tombship retire ${name}\``
  );
}

function freeWriter(site, namespace) {
  const retirement = `\`tombship retire ${site ?? "SITE"}\``;
  return (
    freeMember(site, namespace) ??
    `If this lasts, repair the link from that site. If it is gone for good: ${retirement}`
  );
}

// For each reason: what holds the tombstone, and what would free it.
const EXPLANATIONS = {
  "not-shipped": (hold, namespace) => [
    `${hold.destination} has not acknowledged it. Last-ship-time: ${moment(hold.last_ship_time)}.`,
    freeStream(hold.destination, namespace),
  ],
  "awaiting-writer": (hold, namespace) => [
    `${hold.site ?? "Another site"} may still send an older write. ` +
      `Heard up to: ${moment(hold.heard_until)}.`,
    freeWriter(hold.site, namespace),
  ],
  "too-young": (hold) => [
    `It is old enough at ${moment(hold.eligible_at)}.`,
    "Wait, or lower `tomb-raider-eligible-age`.",
  ],
  "older-copy": (hold) => [
    `An older copy of the record is on the disk, in ${counted(hold.segments.length, "segment")}.`,
    "Wait for defrag or `erase-within`, or run `tombship raid --erase`.",
  ],
  migrating: () => ["A reconcile is coming in, or partitions move.", "Wait for that to end."],
};

function drawHold(hold, namespace) {
  const [what, remedy] = EXPLANATIONS[hold.reason](hold, namespace);
  return html(
    "li",
    { class: REASONS[hold.reason].tone },
    html("p", {}, html("strong", {}, `${hold.reason}: `), what),
    quiet(sentence(remedy)),
  );
}

function drawTombstone(key, tombstone, namespace) {
  const writer = tombstone.site ? ` by ${tombstone.site}` : "";
  const written = `written at ${moment(tombstone.last_update_time)}${writer}`;
  const holds = tombstone.held_by.map((hold) => drawHold(hold, namespace));
  return [
    html("p", {}, key, ` is a tombstone (${tombstone.cause}), ${written}.`),
    holds.length > 0
      ? html("ul", {}, holds)
      : html("p", {}, "Nothing holds it: the next raid reaps it."),
  ];
}

async function explain(text, isEscaped, namespace) {
  const key = code(text === "" ? '""' : spell(text));
  const base = `v1/namespaces/${namespace.name}`;
  const path = pathOf(isEscaped ? bytesOfEscaped(text) : bytesOf(text));

  try {
    return drawTombstone(key, await get(`${base}/tombstones/${path}`), namespace);
  } catch (error) {
    if (error.status !== 404) {
      throw error;
    }
  }

  const { status } = await send("HEAD", `${base}/records/${path}`);
  const findings = {
    200: " is a live record. It has no tombstone.",
    404: ` has no record and no tombstone in the namespace ${namespace.name}.`,
  };
  return html("p", {}, key, findings[status] ?? " has no tombstone.");
}

function drawFailure(error) {
  const why = error instanceof Refusal ? error.message : "the node does not answer";
  return html("p", {}, "Cannot tell: ", sentence(why), ".");
}

// Returns a function that clears the answer, and drops one that is still on its way.
export function takeQuestions(shownNamespace) {
  let asked = 0;

  byId("why").addEventListener("submit", async (event) => {
    event.preventDefault();
    const question = ++asked;
    const answer = await explain(
      byId("key").value,
      byId("escaped").checked,
      shownNamespace(),
    ).catch(drawFailure);
    if (question === asked) {
      fill(byId("answer"), answer);
    }
  });

  return () => {
    asked++;
    fill(byId("answer"));
  };
}
