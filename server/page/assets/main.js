// Asks the node for its status again and again, and shows it.

import { byId, fill, html } from "./dom.js";
import { showDestinations, showFigures } from "./figures.js";
import { showHolds } from "./holds.js";
import { showMap } from "./map.js";
import { showMembers } from "./members.js";
import { get, Refusal } from "./node.js";
import { showTrends } from "./trends.js";
import { duration, moment, secondsSince } from "./units.js";
import { showSilence, showVerdict } from "./verdict.js";
import { takeQuestions } from "./why.js";

const PERIOD_MS = 2000;

let shown = null; // the status, and the chosen namespace with its trends
let round = 0;
let timer = null;

const isFrozen = () => byId("freeze").getAttribute("aria-pressed") === "true";

function showHeader({ status, namespace }) {
  const uptime = duration(secondsSince(status.start_time_seconds, status));
  document.title = `${status.site} · tombship`;
  fill(byId("site"), status.site);
  fill(byId("node"), `tombship ${status.version} · node ${status.node} · up ${uptime}`);

  byId("namespace-field").hidden = status.namespaces.length < 2;
  fill(
    byId("namespace"),
    status.namespaces.map(({ name }) => html("option", {}, name)),
  );
  if (namespace && byId("namespace").value !== namespace.name) {
    byId("namespace").value = namespace.name;
  }
}

function showBoard() {
  const { status, namespace, trends } = shown ?? {};
  byId("board").hidden = !namespace;
  if (namespace) {
    showFigures(byId("figures"), status, namespace);
    showMembers(status.cluster);
    showMap(byId("map"), status, namespace);
    showDestinations(byId("destinations"), status, namespace);
    showHolds(byId("holds"), status, namespace);
    showTrends(trends, namespace);
  }
}

// A node that is still opening has no namespaces.
async function look() {
  const status = await get("v1/status");
  const namespace =
    status.namespaces.find(({ name }) => `#${name}` === location.hash) ?? status.namespaces[0];
  const trends = namespace && (await get(`v1/namespaces/${namespace.name}/trends`));
  return { status, namespace, trends };
}

function showFailure(error) {
  const cause = error instanceof Refusal ? `The request was refused: ${error.message}. ` : "";
  const since = shown ? `What is below is from ${moment(shown.status.time)}. ` : "";
  showSilence(`${cause}${since}This page keeps trying.`);
}

// Only the newest round counts, so a slow answer never replaces a later one.
async function refresh() {
  clearTimeout(timer);
  const own = ++round;
  const seen = await look().catch((error) => ({ error }));
  if (own !== round) {
    return;
  }
  if (!isFrozen() && !document.hidden) {
    timer = setTimeout(refresh, PERIOD_MS);
  }

  byId("board").classList.toggle("stale", "error" in seen);
  if ("error" in seen) {
    showFailure(seen.error);
    return;
  }
  shown = seen;
  showHeader(shown);
  showVerdict(shown.status);
  showBoard();
}

function toggleFreeze() {
  byId("freeze").setAttribute("aria-pressed", !isFrozen());
  if (isFrozen()) {
    clearTimeout(timer);
    round++;
  } else {
    refresh();
  }
}

const clearAnswer = takeQuestions(() => ({ ...shown.namespace, site: shown.status.site }));

byId("freeze").addEventListener("click", toggleFreeze);
byId("namespace").addEventListener("change", (event) => {
  location.hash = event.target.value;
});
window.addEventListener("hashchange", () => {
  clearAnswer();
  refresh();
});
window.addEventListener("resize", showBoard);
document.addEventListener("visibilitychange", () => {
  if (!document.hidden && !isFrozen()) {
    refresh();
  }
});
refresh();
