"""The cost of three nodes with two copies, against one node alone."""

import contextlib
import itertools
import string
import time

from harness import Site
from harness.cluster import PARTITIONS, Cluster, partition_of
from harness.project import ROOT, run
from rig.bench import Bench, Round, Stage, median, ratios
from rig.figures import Figure, number
from rig.load import Load
from rig.plots import Canvas, bars, panels
from rig.servers import metrics, node, processor_seconds, start, use_defaults

NODES = 3
COPIES = 2
CONNECTIONS = 16  # for each share of the keys

# The count and the depth of each load.
LOADS = {"pipelined": (600_000, 32), "single": (45_000, 1)}
TITLES = {
    "pipelined": "Pipelined writes a second",
    "single": "Single writes a second",
    "processor": "Processor µs a pipelined write",
}

Share = tuple[Site, list[str]]  # a node, and hash tags that it is the master of


def hash_tags() -> list[str]:
    """One for each partition."""
    tags = (f"{{{a}{b}}}" for a, b in itertools.product(string.ascii_letters, repeat=2))
    by_partition = {partition_of(tag): tag for tag in tags}
    assert len(by_partition) == PARTITIONS
    return list(by_partition.values())


def lone_node(stage: Stage) -> list[Share]:
    alone, tags = node(stage, "alone"), hash_tags()
    start(alone)
    return [(alone, tags[first::NODES]) for first in range(NODES)]


def three_nodes(stage: Stage) -> list[Share]:
    cluster = Cluster(stage, "east", NODES)
    for member in cluster.nodes:
        del use_defaults(member).config["cluster"]["lease"]
    cluster.start()

    masters = {tag: cluster.master_of(tag) for tag in hash_tags()}
    return [(each, [tag for tag in masters if masters[tag] is each]) for each in cluster.nodes]


def write_seconds(shares: list[Share], count: int, **options: int) -> float:
    """Of `count` new keys for each share, all at once."""
    began = time.monotonic()
    with contextlib.ExitStack() as running:
        options |= {"count": count, "connections": CONNECTIONS}
        loads = [
            running.enter_context(Load(master, prefixes="".join(tags), **options))
            for master, tags in shares
        ]
        for load in loads:
            load.wait()
    return time.monotonic() - began


def measure(bench: Bench) -> dict:
    run(ROOT / "tests" / "tools" / "etcd")

    def one_round(stage: Stage, make_shares) -> Round:
        shares = make_shares(stage)
        nodes = {master for master, _ in shares}
        results, written = {}, 0
        for load, (full_count, depth) in LOADS.items():
            count, used = bench.scaled(full_count // NODES), processor_seconds(*nodes)
            seconds = write_seconds(shares, count, depth=depth, first_key=written)
            results[load] = NODES * count / seconds
            if load == "pipelined":
                results["processor"] = 1e6 * (processor_seconds(*nodes) - used) / (NODES * count)
            written += NODES * count

        stored = sum(metrics(each)["records"] for each in nodes)
        if stored != written * min(len(nodes), COPIES):
            raise RuntimeError(f"{len(nodes)} nodes hold {stored} copies of {written} records")
        return results

    return bench.alternate(one_round, {"1 node": lone_node, "3 nodes": three_nodes})


def figures(data: dict) -> list[Figure]:
    three, one = data["3 nodes"], data["1 node"]
    return [
        Figure.of_rounds(
            f"{title}, 3 nodes / 1",
            ratios(three, one, name),
            f"{number(median(three, name))} and {number(median(one, name))}",
        )
        for name, title in TITLES.items()
    ]


def draw(data: dict) -> Canvas:
    canvas, grid = panels("Three nodes with two copies, on one machine", len(TITLES))
    for axes, (name, title) in zip(grid, TITLES.items(), strict=True):
        bars(axes, title, {arm: median(rounds, name) for arm, rounds in data.items()})
    return canvas
