// A line chart of the last minutes. The pointer, or the arrow keys, pick a moment to read.

import { fill, html, quiet, svg, swatch } from "./dom.js";
import { duration } from "./units.js";

const HEIGHT = 150;
const MARGIN = { left: 54, right: 4, top: 8, bottom: 22 };
const SPANS_SECONDS = [60, 120, 240, 360, 480, 600];
const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -Infinity };

// The least of 1, 2, 4, 6, 10, 20 and so on that is at or above a value. Each halves neatly.
export function roundTop(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 4, 6, 10].find((step) => power * step >= value);
}

export class Chart {
  #parent;
  #scale;
  #ages = [];
  #lines = [];
  #picked = null; // an index into the ages, or null for the newest

  // `scale` has `top(largest)`, and `axis(value)` and `exact(value)`, which spell a value.
  constructor(parent, scale) {
    this.#parent = parent;
    this.#scale = scale;
    parent.addEventListener("pointermove", (event) => this.#point(event));
    parent.addEventListener("keydown", (event) => this.#press(event));
    parent.addEventListener("pointerleave", () => this.#pick(null));
    parent.addEventListener("blur", () => this.#pick(null));
  }

  // Each line has a label, a tone, and for each age a value or null.
  show(ages, lines) {
    this.#ages = ages;
    this.#lines = lines;
    this.#pick(this.#picked);
  }

  #pick(index) {
    this.#picked = index === null ? null : Math.max(0, Math.min(index, this.#ages.length - 1));
    if (this.#ages.length === 0) {
      fill(this.#parent, quiet("Nothing is measured yet."));
    } else if (this.#lines.length === 0) {
      fill(this.#parent, quiet("There is no destination to measure."));
    } else {
      fill(this.#parent, this.#drawPlot(), this.#drawLegend());
    }
  }

  #point(event) {
    const x = event.clientX - this.#parent.getBoundingClientRect().left;
    const distances = this.#ages.map((age) => Math.abs(this.#x(age) - x));
    this.#pick(distances.indexOf(Math.min(...distances)));
  }

  #press(event) {
    if (event.key in KEY_STEPS) {
      event.preventDefault();
      this.#pick((this.#picked ?? this.#ages.length - 1) + KEY_STEPS[event.key]);
    } else if (event.key === "End" || event.key === "Escape") {
      event.preventDefault();
      this.#pick(null);
    }
  }

  get #span() {
    return SPANS_SECONDS.find((span) => span >= this.#ages[0]) ?? SPANS_SECONDS.at(-1);
  }

  #x(age) {
    const width = this.#parent.clientWidth - MARGIN.left - MARGIN.right;
    return MARGIN.left + width * Math.max(0, 1 - age / this.#span);
  }

  #drawPlot() {
    const top = this.#scale.top(Math.max(...this.#lines.map(({ values }) => Math.max(...values))));
    const floor = HEIGHT - MARGIN.bottom;
    const y = (value) => floor - ((floor - MARGIN.top) * value) / top;
    const xs = this.#ages.map((age) => this.#x(age).toFixed(1));
    const label = (x, at, anchor, text) =>
      svg("text", { class: "small", x, y: at, "text-anchor": anchor }, text);

    const rules = [0, top / 2, top].flatMap((value) => [
      svg("line", { class: "rule", x1: MARGIN.left, x2: this.#x(0), y1: y(value), y2: y(value) }),
      label(MARGIN.left - 6, y(value) + 4, "end", this.#scale.axis(value)),
    ]);
    const traces = this.#lines.map(({ tone, values }) => {
      const points = values.flatMap((value, at) =>
        value === null ? [] : `${xs[at]},${y(value).toFixed(1)}`,
      );
      return svg("polyline", { class: `trace ${tone}`, points: points.join(" ") });
    });
    const cursor = xs[this.#picked];

    return svg(
      "svg",
      { width: this.#parent.clientWidth, height: HEIGHT, "aria-hidden": "true" },
      rules,
      label(MARGIN.left, HEIGHT - 4, "start", `${duration(this.#span)} ago`),
      label(this.#x(0), HEIGHT - 4, "end", "now"),
      traces,
      cursor && svg("line", { class: "cursor", x1: cursor, x2: cursor, y1: MARGIN.top, y2: floor }),
    );
  }

  #drawLegend() {
    const at = this.#picked ?? this.#ages.length - 1;
    const entries = this.#lines.map(({ label, tone, values }) => {
      const value = values[at] === null ? "–" : this.#scale.exact(values[at]);
      return html("li", {}, swatch(tone), label, html("strong", {}, value));
    });
    const when = this.#picked !== null && `${duration(Math.round(this.#ages[at]))} ago`;
    return html("ul", { class: "legend" }, entries, when && html("li", { class: "quiet" }, when));
  }
}
