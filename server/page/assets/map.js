// Draws this site on the left, every other place in a column on the right, and the links between.

import { fill, quiet, svg } from "./dom.js";
import { duration } from "./units.js";
import { toneOf } from "./verdict.js";

const ROW = 64;
const BOX_HEIGHT = 46;
const LANE = 7; // from the middle of a box to the link in either direction
const HEAD = 8;
const LETTER_WIDTH = 8.5;
const LABEL_LETTER_WIDTH = 8;
const LABEL_WIDTH = 170;
const PHONE_WIDTH = 520;

function placesOf(status, namespace) {
  const places = new Map();
  for (const stream of namespace.destinations) {
    const note = stream.kind === "kafka" ? "Kafka" : "site";
    places.set(stream.name, { name: stream.name, note, stream });
  }

  for (const link of namespace.links) {
    for (const name of [link.from, link.to]) {
      if (name !== status.site && !places.has(name)) {
        places.set(name, { name, note: "site" });
      }
    }
    if (link.from_retired && places.has(link.from)) {
      places.get(link.from).note = "retired";
    }
  }
  return [...places.values()];
}

// Names of sites often differ only at their end, so the middle goes.
function shorten(name, room) {
  const tail = Math.floor((room - 1) / 2);
  return name.length > room ? `${name.slice(0, room - 1 - tail)}…${name.slice(-tail)}` : name;
}

function drawBox(place, classes, { x, y, width, height = BOX_HEIGHT }) {
  const radius = place.stream?.kind === "kafka" ? height / 2 : 8;
  const name = shorten(place.name, Math.floor((width - 10) / LETTER_WIDTH));
  return svg(
    "g",
    { class: `place ${classes}`, "data-name": place.name },
    svg("title", {}, place.name),
    svg("rect", { x, y: y - height / 2, width, height, rx: radius }),
    svg("text", { class: "name", x: x + width / 2, y: y - 2 }, name),
    svg("text", { class: "small", x: x + width / 2, y: y + 14 }, place.note),
  );
}

// `tip` is where the arrow ends, and `way` is 1 if it points right and -1 if left.
function drawLink(link, classes, path, [x, y], way, label) {
  const back = x - way * HEAD;
  return svg(
    "g",
    { class: `link ${classes}`, "data-from": link.from, "data-to": link.to },
    svg(
      "title",
      {},
      `${link.from} ships to ${link.to}${link.filtered ? ", through a filter" : ""}`,
    ),
    svg("path", { class: "wire", d: path }),
    svg("path", { class: "head", d: `M${x},${y} L${back},${y - 4.5} L${back},${y + 4.5} Z` }),
    label,
  );
}

// From this site's box, through a bend, to a level stretch that has room for a label.
function spoke(frame, startX, place, lane, endX) {
  const startY = frame.middle + ((place.y - frame.middle) / ROW) * frame.pitch + lane;
  const turn = (startX + frame.bendEnd) / 2;
  const y = place.y + lane;
  const path = `M${startX},${startY} C${turn},${startY} ${turn},${y} ${frame.bendEnd},${y} H${endX}`;
  return { path, startY, y };
}

function drawStream(frame, link, place) {
  const { state, ship_lag_seconds: lag } = place.stream;
  const { path, y } = spoke(frame, frame.boxWidth, place, -LANE, frame.column - HEAD);
  const full = state === "retired" ? state : `${state} · ${duration(lag)}`;
  const text = full.length * LABEL_LETTER_WIDTH > frame.column - frame.boxWidth ? state : full;
  const label = svg("text", { x: frame.column - HEAD - 4, y: y - 7 }, text);
  return drawLink(link, toneOf(place.stream), path, [frame.column - 1, y], 1, label);
}

function drawIncoming(frame, link, place) {
  const { path, startY } = spoke(frame, frame.boxWidth + HEAD, place, LANE, frame.column);
  return drawLink(link, "foreign idle", path, [frame.boxWidth + 1, startY], -1);
}

// Two other sites are joined by an arc to the right of the column.
function drawArc(frame, link, from, to) {
  const x = frame.column + frame.boxWidth;
  const lane = from.y < to.y ? LANE : -LANE;
  const reach = x + HEAD + frame.arcRoom * (0.4 + (0.6 * Math.abs(from.y - to.y)) / frame.height);
  const [start, end] = [from.y + lane, to.y + lane];
  const path = `M${x},${start} C${reach},${start} ${reach},${end} ${x + HEAD},${end}`;
  return drawLink(link, "foreign idle", path, [x + 1, end], -1);
}

// `pitch` is the room for each place's links at this site's box. A phone has no room for bends.
function measure(width, count, hasArcs) {
  const { boxWidth, arcRoom, pitch } =
    width < PHONE_WIDTH
      ? { boxWidth: 76, arcRoom: 20, pitch: ROW }
      : { boxWidth: Math.round(width / 5), arcRoom: 60, pitch: 4 * LANE };
  const column = width - boxWidth - (hasArcs ? arcRoom : 0) - 2;
  const height = Math.max(count, 1) * ROW + 8;
  const bendEnd = Math.max(boxWidth + HEAD, column - LABEL_WIDTH);
  return { boxWidth, arcRoom, pitch, column, height, bendEnd, middle: height / 2 };
}

export function showMap(parent, status, namespace) {
  const own = status.site;
  const places = placesOf(status, namespace);
  const named = new Map(places.map((place) => [place.name, place]));
  const incoming = namespace.links.filter((link) => link.to === own && link.from !== own);
  const arcs = namespace.links.filter((link) => link.from !== own && link.to !== own);

  const width = parent.clientWidth;
  const frame = measure(width, places.length, arcs.length > 0);
  places.forEach((place, index) => {
    place.y = frame.middle + (index - (places.length - 1) / 2) * ROW;
  });

  const streams = places
    .filter((place) => place.stream)
    .map((place) => {
      const link = namespace.links.find(({ from, to }) => from === own && to === place.name);
      return drawStream(frame, link ?? { from: own, to: place.name }, place);
    });
  const boxes = places.map((place) => {
    const tone = place.stream ? toneOf(place.stream) : "idle";
    return drawBox(place, tone, { x: frame.column, y: place.y, width: frame.boxWidth });
  });
  const ownHeight = BOX_HEIGHT + Math.max(places.length - 1, 0) * frame.pitch;
  const ownPlace = { x: 0, y: frame.middle, width: frame.boxWidth, height: ownHeight };

  const links = [
    ...namespace.destinations.map(({ name }) => ({ from: own, to: name })),
    ...incoming,
    ...arcs,
  ];
  const summary = links.map(({ from, to }) => `${from} ships to ${to}.`).join(" ");
  const drawing = svg(
    "svg",
    { width, height: frame.height, role: "img", "aria-label": summary || `${own} has no links.` },
    incoming.map((link) => drawIncoming(frame, link, named.get(link.from))),
    arcs.map((link) => drawArc(frame, link, named.get(link.from), named.get(link.to))),
    streams,
    drawBox({ name: own, note: "this site" }, "own", ownPlace),
    boxes,
  );

  const hasForeign = incoming.length + arcs.length > 0;
  fill(parent, drawing, hasForeign && quiet("The state of a grey link is on its sender’s page."));
}
