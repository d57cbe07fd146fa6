// Draws this site on the left, every other place in a column on the right, and the links between.

import { fill, quiet, svg } from "./dom.js";
import { duration } from "./units.js";
import { toneOf } from "./verdict.js";

const ROW = 64;
const BOX_HEIGHT = 46;
const LANE = 7; // from the middle of a box to the link in either direction
const PORT_PITCH = 4 * LANE; // between the links of two places, at this site's box
const HEAD = 8;
const LETTER_WIDTH = 8.5;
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

function drawBox(place, classes, { x, y, width, height = BOX_HEIGHT }) {
  const radius = place.stream?.kind === "kafka" ? height / 2 : 8;
  const room = Math.floor((width - 10) / LETTER_WIDTH);
  const name = place.name.length > room ? `${place.name.slice(0, room - 1)}…` : place.name;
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
    svg("title", {}, `${link.from} ships to ${link.to}${link.filtered ? ", through a filter" : ""}`),
    svg("path", { class: "wire", d: path }),
    svg("path", { class: "head", d: `M${x},${y} L${back},${y - 4.5} L${back},${y + 4.5} Z` }),
    label,
  );
}

// From this site's box, through a bend, to a level stretch that has room for a label.
function spoke(frame, startX, place, lane, endX) {
  const startY = frame.middle + ((place.y - frame.middle) / ROW) * PORT_PITCH + lane;
  const turn = (startX + frame.bendEnd) / 2;
  const y = place.y + lane;
  const path = `M${startX},${startY} C${turn},${startY} ${turn},${y} ${frame.bendEnd},${y} H${endX}`;
  return { path, startY, y };
}

function drawStream(frame, link, place) {
  const { state, ship_lag_seconds: lag } = place.stream;
  const { path, y } = spoke(frame, frame.ownEdge, place, -LANE, frame.column - HEAD);
  const text = state === "retired" ? state : `${state} · ${duration(lag)}`;
  const label = svg("text", { x: frame.column - HEAD - 4, y: y - 7 }, text);
  return drawLink(link, toneOf(place.stream), path, [frame.column - 1, y], 1, label);
}

function drawIncoming(frame, link, place) {
  const { path, startY } = spoke(frame, frame.ownEdge + HEAD, place, LANE, frame.column);
  return drawLink(link, "foreign idle", path, [frame.ownEdge + 1, startY], -1);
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

function measure(width, count, hasArcs) {
  const isPhone = width < PHONE_WIDTH;
  const boxWidth = isPhone ? 72 : 136;
  const arcRoom = hasArcs ? (isPhone ? 26 : 70) : 0;
  const column = width - boxWidth - arcRoom - 2;
  const height = Math.max(count, 1) * ROW + 8;
  const bendEnd = Math.max(boxWidth + 2 * HEAD, column - (isPhone ? 125 : 190));
  return { boxWidth, arcRoom, column, height, bendEnd, middle: height / 2, ownEdge: boxWidth };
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

  const streams = places.filter((place) => place.stream).map((place) => {
    const link = namespace.links.find(({ from, to }) => from === own && to === place.name);
    return drawStream(frame, link ?? { from: own, to: place.name }, place);
  });
  const boxes = places.map((place) => {
    const tone = place.stream ? toneOf(place.stream) : "idle";
    return drawBox(place, tone, { x: frame.column, y: place.y, width: frame.boxWidth });
  });
  const ownHeight = Math.max(BOX_HEIGHT, places.length * PORT_PITCH + LANE);
  const ownPlace = { x: 0, y: frame.middle, width: frame.boxWidth, height: ownHeight };

  const links = [...namespace.destinations.map(({ name }) => ({ from: own, to: name })), ...incoming, ...arcs];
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
