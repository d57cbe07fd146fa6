// Is every destination up to date, and if not, why? It judges as `tombship status` does.

import { byId, code, fill, html } from "./dom.js";
import { judgeCluster } from "./members.js";
import { duration } from "./units.js";

// A healthy link under load is always a moment behind.
const LAG_WORTH_A_WORD_SECONDS = 1;

const TONES = { down: "bad", stalled: "bad", paused: "warn", retired: "idle" };
const WORST_FIRST = ["bad", "warn", "busy", "idle", "good"];

export function toneOf(stream) {
  if (stream.state in TONES) {
    return TONES[stream.state];
  }
  if (stream.problem) {
    return "warn";
  }
  const isCurrent =
    stream.state === "shipping" && stream.ship_lag_seconds < LAG_WORTH_A_WORD_SECONDS;
  return isCurrent ? "good" : "busy";
}

// The node's sentences put commands in backticks.
export function sentence(text) {
  return text.split("`").map((part, index) => (index % 2 === 1 ? code(part) : part));
}

function judgeStream(stream) {
  const { name, state, problem } = stream;
  if (state === "paused") {
    return { what: `${name} is paused`, why: `To go on: \`tombship ship resume ${name}\`` };
  }
  if (state === "retired") {
    return { what: `${name} is retired`, why: "No tombstone waits for it." };
  }
  if (state !== "shipping") {
    return { what: `${name} is ${state}`, why: problem };
  }
  if (problem) {
    return { what: `${name} has a problem`, why: problem };
  }
  return { what: `${name} is behind`, why: `Its lag is ${duration(stream.ship_lag_seconds)}.` };
}

// A link that is down is so in every namespace, and is named once.
function judgeStreams(status) {
  const findings = new Map();
  for (const namespace of status.namespaces) {
    for (const stream of namespace.destinations.filter((each) => toneOf(each) !== "good")) {
      const finding = { tone: toneOf(stream), ...judgeStream(stream), namespaces: [] };
      if (!findings.has(finding.what)) {
        findings.set(finding.what, finding);
      }
      findings.get(finding.what).namespaces.push(namespace.name);
    }
  }

  return [...findings.values()].map(({ what, namespaces, ...rest }) => {
    const isEverywhere = namespaces.length === status.namespaces.length;
    return { what: isEverywhere ? what : `${what} in ${namespaces.join(", ")}`, ...rest };
  });
}

function findingsOf(status) {
  const alarms = status.namespaces.flatMap(({ name, alarms }) =>
    alarms.map((why) => ({ tone: "bad", what: `Alarm in ${name}`, why })),
  );
  const ofCluster = status.cluster ? judgeCluster(status.cluster) : [];
  const findings = [...alarms, ...ofCluster, ...judgeStreams(status)];

  if (!status.ready) {
    findings.push({ tone: "warn", what: "The node serves no clients yet", why: status.waiting });
  }
  if (status.last_reload_failed) {
    findings.push({
      tone: "warn",
      what: "The last reload failed",
      why: "`tombship reload` says why.",
    });
  }
  return findings.sort((a, b) => WORST_FIRST.indexOf(a.tone) - WORST_FIRST.indexOf(b.tone));
}

function show(tone, headline, lines) {
  byId("verdict").className = tone;
  fill(byId("headline"), headline);
  fill(
    byId("findings"),
    lines.map((line) => html("li", {}, line)),
  );
}

export function showVerdict(status) {
  const findings = findingsOf(status);
  if (findings.length === 0) {
    const ships = status.namespaces.some((namespace) => namespace.destinations.length > 0);
    const lines = status.cluster ? [["Every copy in the cluster is in sync."]] : [];
    show("good", ships ? "Every destination is up to date" : "Ready, with no destinations", lines);
    return;
  }

  const streams = status.namespaces.flatMap((namespace) => namespace.destinations);
  if (findings[0].tone === "idle" && streams.some((stream) => toneOf(stream) === "good")) {
    findings.unshift({ tone: "good", what: "Every destination that counts is up to date" });
  }

  const [worst, ...others] = findings;
  const lines = others.map(({ what, why }) => [
    html("strong", {}, `${what}. `),
    ...sentence(why ?? ""),
  ]);
  show(worst.tone, worst.what, worst.why ? [sentence(worst.why), ...lines] : lines);
}

export function showSilence(why) {
  show("bad", "The node does not answer", [[why]]);
}
