"""Load, from tools/load.c or from redis-benchmark."""

import collections
import itertools
import random
import subprocess
from collections.abc import Iterable
from typing import Any, NamedTuple

from harness.link import LOOPBACK
from harness.project import run

from .build import tool_command
from .servers import Server


class Bucket(NamedTuple):
    due_seconds: float  # on the clock of `time.monotonic`
    latency_ms: float
    count: int


class Load:
    """Runs until it has sent `count`, or its `with` ends. tools/load.c has the options."""

    def __init__(self, server: Server, **options: float | str) -> None:
        self.latencies: list[Bucket] = []
        command = tool_command(
            "load", port=server.resp_port, seed=random.getrandbits(63), **options
        )
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def __enter__(self) -> "Load":
        return self

    def __exit__(self, failure: type | None, *_: Any) -> None:
        with self._process:
            if failure:
                self._process.kill()
            else:
                self._process.stdin.close()
                self.wait()

    def wait(self) -> None:
        for line in self._process.stdout:
            due_ns, latency_us, count = map(int, line.split())
            self.latencies.append(Bucket(due_ns / 1e9, latency_us / 1e3, count))
        if self._process.wait() != 0:
            raise RuntimeError(f"the load failed: {' '.join(self._process.args)}")


def send(server: Server, count: int, **options: float) -> list[Bucket]:
    with Load(server, count=count, **options) as load:
        load.wait()
    return load.latencies


def percentile_ms(buckets: Iterable[Bucket], percent: float) -> float:
    counts: collections.Counter[float] = collections.Counter()
    for bucket in buckets:
        counts[bucket.latency_ms] += bucket.count
    if not counts:
        raise RuntimeError("no request was due in the window: raise --scale")

    rank = counts.total() * percent / 100
    latencies = sorted(counts)
    totals = itertools.accumulate(counts[latency] for latency in latencies)
    return next(each for each, total in zip(latencies, totals, strict=True) if total >= rank)


def redis_benchmark(
    server: Server, test: str, count: int, *, keys: int, depth: int = 32, size: int = 100
) -> None:
    """50 clients, on keys drawn at random."""
    address = ["-h", LOOPBACK, "-p", server.resp_port]
    if server.authority is not None:
        address += ["--tls", "--cacert", server.authority.cert]
    shape = ["-c", 50, "-P", depth, "-d", size, "-r", keys]
    run("redis-benchmark", *address, *shape, "-t", test, "-n", count, "-q")
