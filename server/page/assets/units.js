// Numbers as people read them.

export const SECOND_NS = 1e9;

const DURATIONS = [
  ["ms", 0.001],
  ["s", 1],
  ["min", 60],
  ["h", 3600],
  ["d", 86400],
];
const SIZES = ["B", "KiB", "MiB", "GiB", "TiB"].map((name, power) => [name, 1024 ** power]);

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const brief = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });

function inUnits(value, units) {
  const [name, size] = units.findLast(([, each]) => value >= each) ?? units[0];
  const amount = value / size;
  return `${Number(amount.toFixed(amount < 10 ? 1 : 0))}\u00a0${name}`;
}

export const count = (value) => whole.format(value);
export const compact = (value) => brief.format(value);
export const size = (bytes) => inUnits(bytes, SIZES);
export const duration = (seconds) => (seconds > 0 ? inUnits(seconds, DURATIONS) : "0\u00a0s");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

// By the node's clock, since the browser's may differ.
export function secondsSince(unixSeconds, status) {
  return Math.max(0, Math.round(status.time / SECOND_NS - unixSeconds));
}

export function ago(unixSeconds, status) {
  if (!unixSeconds) {
    return "never";
  }
  const seconds = secondsSince(unixSeconds, status);
  return seconds <= 1 ? "just now" : `${duration(seconds)} ago`;
}

export function moment(unixNs) {
  return unixNs
    ? `${new Date(unixNs / 1e6).toISOString().slice(0, 19).replace("T", " ")} UTC`
    : "never";
}
