"""The p99 of writes at half the peak load during each background job, against that with none."""

import time
from collections.abc import Callable
from typing import Any

from harness.streams import steer
from rig.bench import Bench, Round, Stage, median, seconds_of, wait_for
from rig.figures import Figure, number
from rig.load import Load, percentile_ms, send
from rig.pairs import Sites
from rig.plots import Canvas, bars, panels
from rig.servers import metrics

RECORDS = 1_000_000  # and later as many tombstones
WINDOW_SECONDS = 3  # where the job has no end
LEAD_SECONDS = 0.3  # of load before a window
POLL_SECONDS = 0.05
BOUND = 3

# Each job, and the metric that rises when it runs.
JOBS = {
    "index growth": "index_bytes",
    "a reconcile": "reconciles_total",
    "a raid": "reaped_tombstones_total",
    "defrag": "segments_read_total",
}

# So that each job runs in its own window only.
SETTINGS = {"tomb_raider_period": "1d", "defrag_lwm_pct": 0}


class Trial:
    """Two sites, which go through a quiet window and one for each job."""

    def __init__(self, bench: Bench, stage: Stage) -> None:
        self.records = bench.scaled(RECORDS)
        self.window_seconds = max(WINDOW_SECONDS * bench.scale, 0.5)
        self.pair = Sites(stage, **SETTINGS).start()
        self.near = self.pair.near
        self.sites = (self.near, self.pair.far)

        peak = self.pair.copied_per_second(self.records, lambda: send(self.near, self.records))
        self.rate = peak / 2
        self.results: Round = {"rate": self.rate}

    def counters(self) -> dict[str, float]:
        """Of both sites, since they share the machine."""
        scrapes = list(map(metrics, self.sites))
        return {job: sum(scrape[name] for scrape in scrapes) for job, name in JOBS.items()}

    def wait_calm(self) -> None:
        def is_calm() -> bool:
            before = self.counters()
            time.sleep(LEAD_SECONDS)
            return self.counters() == before

        self.pair.wait_idle()
        wait_for(is_calm, "the background jobs to end")

    def window(
        self,
        name: str,
        during: Callable[[], Any],
        lead: Callable[[], Any] = lambda: time.sleep(LEAD_SECONDS),
        **keys: int,
    ) -> None:
        """Takes the writes that are due while `during` runs. Fails unless the job ran then."""
        self.wait_calm()
        keys = keys or {"random_keys": self.records}
        with Load(self.near, rate=self.rate, prints_times=True, **keys) as load:
            lead()
            before = self.counters()
            began = time.monotonic()
            seconds = seconds_of(during)
            ran = {job for job, value in self.counters().items() if value > before[job]}

        is_as_planned = name in ran if name in JOBS else not ran
        if not is_as_planned:
            raise RuntimeError(f"the window for {name} saw {', '.join(ran) or 'no job'}")
        due = (each for each in load.latencies if 0 <= each.due_seconds - began < seconds)
        self.results |= {name: percentile_ms(due, 99), f"{name} seconds": seconds}

    def wait_rise(self, metric: str, amount: float, order: Callable[[], Any] | None = None) -> None:
        goal = metrics(self.near)[metric] + amount
        if order is not None:
            order()
        wait_for(lambda: metrics(self.near)[metric] >= goal, f"{metric} to rise", POLL_SECONDS)

    def configure(self, change: Callable[[dict], Any]) -> None:
        for site in self.sites:
            change(site.namespace)
            site.write_config()
            site.api("POST", "/v1/reload")

    def let_pass(self) -> None:
        time.sleep(self.window_seconds)

    def double_index(self) -> None:
        """So that each of its tables grows."""
        self.wait_rise("records", self.near.redis.dbsize())

    def leave_tombstones(self) -> None:
        """In place of the records that doubled the index. Nothing holds them."""
        send(self.near, self.records, first_key=self.records, deletes=True)
        self.pair.wait_idle()
        self.near.raid(erase=True)
        self.configure(lambda namespace: namespace.update({"tomb-raider-eligible-age": 0}))

    def reconcile(self) -> None:
        self.wait_rise("reconciles_total", 1, lambda: steer(self.near, "far", "reconcile"))

    def raid(self) -> None:
        outcome = self.near.raid()
        if outcome["reaped"] < self.records:
            raise RuntimeError(f"the raid was to reap {self.records} tombstones: {outcome}")

    def run(self) -> Round:
        self.window("quiet", self.let_pass)
        self.window("index growth", self.double_index, first_key=self.records)
        self.leave_tombstones()
        self.window("a reconcile", self.reconcile)
        self.window("a raid", self.raid)

        self.configure(lambda namespace: namespace.pop("defrag-lwm-pct"))
        self.window("defrag", self.let_pass, lambda: self.wait_rise(JOBS["defrag"], 2))
        return self.results


def measure(bench: Bench) -> list[Round]:
    return bench.repeat(lambda stage: Trial(bench, stage).run())


def figures(rounds: list[Round]) -> list[Figure]:
    quiet = [each["quiet"] for each in rounds]
    load = f"at {number(median(rounds, 'rate'))} writes a second"
    return [Figure.of_rounds("Quiet p99, ms", quiet, load)] + [
        Figure.of_rounds(
            f"p99 during {job} / quiet",
            [each[job] / each["quiet"] for each in rounds],
            f"{number(median(rounds, job))} ms over {median(rounds, f'{job} seconds'):.1f} s",
            at_most=BOUND,
        )
        for job in JOBS
    ]


def draw(rounds: list[Round]) -> Canvas:
    canvas, (axes,) = panels("Tail latency during background work", 1)
    title = f"p99 of a durable write, ms, at {number(median(rounds, 'rate'))} a second"
    latencies = {window: median(rounds, window) for window in ("quiet", *JOBS)}
    bars(axes, title, latencies, BOUND * latencies["quiet"])
    return canvas
