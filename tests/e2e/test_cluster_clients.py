"""Real cluster clients through two failovers. tests/clients/README.md has the steps."""

import contextlib
import re
import subprocess

import pytest
from harness import eventually
from harness.clients import ENVIRONMENT, INSTALLED, PYTHON, SOURCES
from harness.cluster import PARTITIONS, Cluster, count_mastered
from harness.project import JAVA
from harness.waiting import PATIENCE_SECONDS

CLIENTS = {
    "redis-cli": [SOURCES / "cluster/redis-cli"],
    "redis-py": [PYTHON, SOURCES / "cluster/redis_py.py"],
    "ioredis": ["node", SOURCES / "cluster/ioredis.js"],
    "go-redis": [INSTALLED / "go-redis-cluster"],
    "jedis": [*JAVA, f"{INSTALLED}/jars/*:{INSTALLED}/classes", "JedisSteps"],
}


def start_client(stack, name, port, folder):
    """Gives the process, and the file with what it prints."""
    path = folder / f"{name}.out"
    with path.open("w") as output:
        process = subprocess.Popen(
            [*CLIENTS[name], str(port)], stdout=output, stderr=output, env=ENVIRONMENT
        )
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process, path


def wait_for_writes(nodes, clients):
    """Until these nodes master all slots, and each client has gone on to write to each of them."""

    def written():
        for process, path in clients.values():
            assert process.poll() is None, path.read_text()
        return {(node, key) for node in nodes for key in node.redis.keys("*:load:*")}

    def idle_clients():
        busy = {(node, key.split(b":")[0].decode()) for node, key in written() - before}
        return {name for node in nodes for name in clients if (node, name) not in busy}

    eventually(lambda: sum(count_mastered(node) for node in nodes), PARTITIONS)
    before = written()
    eventually(idle_clients, set(), timeout=2 * PATIENCE_SECONDS)


def check_client(east, name, output):
    *steps, summary = (line for line in output.splitlines() if re.match(r"[a-z]+ \d", line))
    transaction = [] if name == "jedis" else ["transaction 5 1"]
    assert steps == ["spread 50", *transaction, "scan 50", "script 15", "found 50"], output

    count = int(re.fullmatch(r"wrote (\d+) errors \d+", summary)[1])
    acknowledged = {f"{name}:load:{number}": b"%d" % number for number in range(count)}
    assert east.read(acknowledged) == acknowledged


@pytest.mark.slow
def test_cluster_clients_go_on_when_a_master_is_cut_off_and_another_is_killed(lab):
    east = Cluster(lab, "east", 3, relayed=True, replication_factor=3).start()
    last, killed, cut = east.nodes

    with contextlib.ExitStack() as stack:
        clients = {name: start_client(stack, name, last.resp_port, lab.folder) for name in CLIENTS}
        wait_for_writes(east.nodes, clients)

        # The clients still reach it, so no broken connection makes them look for another.
        lab.network.cut_off(cut)
        wait_for_writes([last, killed], clients)
        killed.kill()
        wait_for_writes([last], clients)

        cut.kill()
        last.redis.set("stop", 1)
        for name, (process, path) in clients.items():
            assert process.wait(PATIENCE_SECONDS) == 0, path.read_text()
            check_client(east, name, path.read_text())
