"""A real Prometheus, and promtool. `tests/tools/prometheus` installs both."""

import contextlib
import http.client
import json
import subprocess
import urllib.parse
from collections.abc import Iterator
from typing import Any

import yaml

from .lab import Lab
from .link import LOOPBACK
from .project import TOOLS
from .waiting import PATIENCE_SECONDS, eventually

PROGRAMS = TOOLS / "prometheus" / "usr" / "bin"
PROMTOOL = PROGRAMS / "promtool"


class Prometheus:
    def __init__(self, port: int) -> None:
        self.port = port

    def get(self, path: str) -> tuple[int, bytes]:
        connection = http.client.HTTPConnection(LOOPBACK, self.port, PATIENCE_SECONDS)
        with contextlib.closing(connection):
            connection.request("GET", path)
            reply = connection.getresponse()
            return reply.status, reply.read()

    def is_ready(self) -> bool:
        with contextlib.suppress(ConnectionError):
            return self.get("/-/ready")[0] == http.HTTPStatus.OK
        return False

    def api(self, route: str, **parameters: str) -> Any:
        status, body = self.get(f"/api/v1/{route}?{urllib.parse.urlencode(parameters)}")
        assert status == http.HTTPStatus.OK, f"{parameters}: {body.decode()}"
        return json.loads(body)["data"]

    def query(self, expression: str) -> list[tuple[dict[str, str], float]]:
        """The labels and the value of each series."""
        found = self.api("query", query=expression)["result"]
        return [(series["metric"], float(series["value"][1])) for series in found]

    def values(self, expression: str) -> list[float]:
        return sorted(value for _, value in self.query(expression))


@contextlib.contextmanager
def running_prometheus(lab: Lab, config: dict[str, Any]) -> Iterator[Prometheus]:
    config_path = lab.folder / "prometheus.yml"
    config_path.write_text(yaml.safe_dump(config))
    log_path = lab.folder / "prometheus.log"
    prometheus = Prometheus(lab.port())
    command = [
        PROGRAMS / "prometheus",
        f"--config.file={config_path}",
        f"--storage.tsdb.path={lab.folder / 'prometheus'}",
        f"--web.listen-address={LOOPBACK}:{prometheus.port}",
    ]

    with log_path.open("wb") as log, subprocess.Popen(command, stdout=log, stderr=log) as process:
        try:
            eventually(lambda: process.poll() is not None or prometheus.is_ready())
            assert process.poll() is None, log_path.read_text()
            yield prometheus
        finally:
            process.kill()
