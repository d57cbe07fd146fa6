"""One server of either system. Both have the members of `Site` that the parts use."""

import os
import re
import subprocess
from pathlib import Path
from typing import Any

import redis
from harness import Site
from harness.link import LOOPBACK
from harness.site import SAMPLE, settings

from .bench import Stage, seconds_of, wait_for

# As durable as a node, and spared all that would slow it down.
REDIS_SETTINGS = {
    "appendonly": "yes",
    "appendfsync": "always",
    "save": "",
    "auto-aof-rewrite-percentage": 0,
    "repl-diskless-sync-delay": 0,
    "client-output-buffer-limit": "replica 0 0 0",
}


def use_defaults(site: Site, **namespace: Any) -> Site:
    """Undoes the settings that the harness has for tests."""
    site.config["namespaces"] = [{"name": "default", **settings(namespace)}]
    return site


def node(stage: Stage, name: str, **namespace: Any) -> Site:
    """Not started."""
    return use_defaults(stage.site(name), **namespace)


class Redis:
    """Not started."""

    def __init__(self, stage: Stage, name: str, *, tls: bool = False) -> None:
        self.resp_port = stage.port()
        self.authority = stage.authority if tls else None
        self.process: subprocess.Popen | None = None
        self.settings = {**REDIS_SETTINGS, "bind": LOOPBACK, "port": self.resp_port}

        self._folder = stage.folder / name
        self._folder.mkdir()
        self.redis = redis.Redis(LOOPBACK, self.resp_port, **(self._use_tls(name) if tls else {}))
        stage.cleanup.callback(self.kill)

    def _use_tls(self, name: str) -> dict[str, Any]:
        """Returns the options for a client."""
        identity = self.authority.issue(name)
        self.settings |= {
            "port": 0,
            "tls-port": self.resp_port,
            "tls-cert-file": identity.cert,
            "tls-key-file": identity.key,
            "tls-ca-cert-file": self.authority.cert,
            "tls-auth-clients": "no",
            "tls-replication": "yes",
        }
        return {"ssl": True, "ssl_ca_certs": str(self.authority.cert)}

    def launch(self) -> "Redis":
        """redis-check-rdb is the server under another name, and its package starts no service."""
        words = [word for name, value in self.settings.items() for word in (f"--{name}", value)]
        self.process = subprocess.Popen(
            ["redis-server", *map(str, words)],
            executable="redis-check-rdb",
            cwd=self._folder,
            stdout=subprocess.DEVNULL,
        )
        return self

    def kill(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None
            self.redis.connection_pool.disconnect()


Server = Site | Redis


def record_count(server: Server) -> int | None:
    """None while it does not serve."""
    if server.process.poll() is not None:
        raise RuntimeError(f"{server.process.args[0]} exited with {server.process.returncode}")
    try:
        return server.redis.dbsize()
    except redis.ConnectionError:
        return None


def start(*servers: Server) -> None:
    for server in servers:
        server.launch()
    wait_for(lambda: None not in map(record_count, servers), "a start")


def restart_seconds(server: Server) -> float:
    """From a launch after SIGKILL until it serves a read, with every record."""

    def serves() -> bool:
        try:
            server.redis.get("any")
        except redis.ConnectionError:
            return False
        return record_count(server) == records

    def come_back() -> None:
        start(server)
        wait_for(serves, "all records after a restart")

    records = record_count(server)
    server.kill()
    return seconds_of(come_back)


def memory_bytes(server: Server) -> int:
    """What is resident and no file's, and so cannot be taken back by the system."""
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return 1024 * sum(map(int, re.findall(r"Rss(?:Anon|Shmem):\s+(\d+)", status)))


def processor_seconds(*servers: Server) -> float:
    """That they have used so far, in user and system mode."""
    ticks = 0
    for server in servers:
        fields = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2].split()
        ticks += int(fields[11]) + int(fields[12])
    return ticks / os.sysconf("SC_CLK_TCK")


def metrics(site: Site) -> dict[str, float]:
    """One scrape, with the series of each name added up."""
    totals: dict[str, float] = {}
    for name, _, value in SAMPLE.findall(site.http("GET", "/metrics").text):
        totals[name] = totals.get(name, 0) + float(value)
    return totals
