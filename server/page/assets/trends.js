// The three charts: lag, throughput and tombstones.

import { Chart, roundTop } from "./chart.js";
import { byId } from "./dom.js";
import { compact, count, duration } from "./units.js";

const SERIES_TONES = 6;
const TIME_UNITS_SECONDS = [86400, 3600, 60];

function topOfTime(seconds) {
  const unit = TIME_UNITS_SECONDS.find((each) => seconds > each) ?? 1;
  return unit * roundTop(Math.max(seconds, 0.1) / unit);
}

const amounts = { top: (largest) => roundTop(Math.max(largest, 10)), axis: compact, exact: count };
const lag = new Chart(byId("lag"), { top: topOfTime, axis: duration, exact: duration });
const throughput = new Chart(byId("throughput"), amounts);
const tombstones = new Chart(byId("tombstones"), amounts);

export function showTrends(trends, namespace) {
  const streams = namespace.destinations;
  const toneAt = (index) => `series-${index % SERIES_TONES}`;

  function line(name, label, tone, destination = null) {
    const series = trends.series.find(
      (each) => each.name === name && each.destination === destination,
    );
    return series ? [{ label, tone, values: series.values }] : [];
  }

  lag.show(
    trends.ages_seconds,
    streams.flatMap(({ name, state }, at) =>
      state === "retired" ? [] : line("lag_seconds", name, toneAt(at), name),
    ),
  );
  throughput.show(trends.ages_seconds, [
    ...line("commands_per_second", "Redis commands", "idle"),
    ...streams.flatMap(({ name }, at) =>
      line("shipped_per_second", `to ${name}`, toneAt(at), name),
    ),
    ...line("received_per_second", "received", toneAt(streams.length)),
  ]);
  tombstones.show(trends.ages_seconds, line("tombstones", "tombstones", toneAt(3)));
}
