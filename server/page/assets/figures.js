// The numbers of a namespace, and the table of its destinations.

import { drawTable, fill, html, quiet } from "./dom.js";
import { ago, count, counted, duration, size } from "./units.js";
import { toneOf } from "./verdict.js";

function drawFigure(title, figure, note) {
  return html(
    "div",
    {},
    html("dt", {}, title),
    html("dd", { class: "figure" }, figure),
    html("dd", { class: "quiet" }, note),
  );
}

export function showFigures(parent, status, namespace) {
  const limit = namespace.disk_limit_bytes > 0 ? `; limit ${size(namespace.disk_limit_bytes)}` : "";
  const asMaster = (what) => (status.cluster ? `${count(namespace[what])} as master; ` : "");
  fill(
    parent,
    drawFigure(
      "Records",
      count(namespace.records),
      `${asMaster("master_records")}${counted(namespace.conflicts_total, "conflict")} settled`,
    ),
    drawFigure(
      "Tombstones",
      count(namespace.tombstones),
      `${asMaster("master_tombstones")}${count(namespace.reaped_tombstones_total)} reaped`,
    ),
    drawFigure(
      namespace.storage === "memory" ? "Data, in memory" : "Disk",
      size(namespace.disk_bytes),
      `${size(namespace.live_bytes)} live${limit}`,
    ),
    drawFigure(
      "Memory",
      size(status.resident_memory_bytes),
      `${size(namespace.index_bytes)} of index`,
    ),
  );
}

const COLUMNS = {
  Lag: (stream) => duration(stream.ship_lag_seconds),
  Backlog: (stream) => count(stream.ship_backlog_records),
  Shipped: (stream) => count(stream.shipped_records_total),
  Errors: (stream) => count(stream.ship_errors_total),
  "Last-ship-time": (stream, status) => ago(stream.last_ship_time_seconds, status),
};

function drawDestination(stream, status) {
  const isKafka = stream.kind === "kafka";
  return html(
    "tr",
    { "data-name": stream.name },
    html(
      "th",
      { scope: "row", title: isKafka ? `Kafka, topic ${stream.topic}` : stream.url },
      stream.name,
    ),
    html("td", {}, html("span", { class: `badge ${toneOf(stream)}` }, stream.state)),
    Object.entries(COLUMNS).map(([title, read]) =>
      html("td", { "data-label": title }, read(stream, status)),
    ),
  );
}

export function showDestinations(parent, status, namespace) {
  if (namespace.destinations.length === 0) {
    fill(parent, quiet("This namespace is shipped nowhere."));
    return;
  }

  const titles = ["Destination", "State", ...Object.keys(COLUMNS)];
  const rows = namespace.destinations.map((stream) => drawDestination(stream, status));
  fill(parent, drawTable(titles, rows));
}
