"""A real etcd, which `tests/services/etcd` runs."""

import base64
import contextlib
import http.client
import json
import shutil
import ssl
import subprocess
from pathlib import Path
from typing import Any

from .link import LOOPBACK
from .project import ROOT
from .waiting import PATIENCE_SECONDS, eventually

SERVICE = ROOT / "tests" / "services" / "etcd"


def encoded(text: str) -> str:
    return base64.b64encode(text.encode()).decode()


class Etcd:
    """Changes to `flags` take effect at the next start."""

    def __init__(self, folder: Path, port: int) -> None:
        self.folder = folder
        self.port = port
        self.url = f"http://{LOOPBACK}:{port}"
        self.flags: list[str] = []
        self.context: ssl.SSLContext | None = None  # with TLS
        self.process: subprocess.Popen | None = None

    def launch(self) -> "Etcd":
        with self.folder.with_suffix(".log").open("ab") as log:
            command = [SERVICE, str(self.port), self.folder, "--unsafe-no-fsync", *self.flags]
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        return self

    def answers(self) -> bool:
        assert self.process.poll() is None, self.folder.with_suffix(".log").read_text()
        try:
            return self.post("maintenance/status").get("leader") is not None
        except (OSError, ValueError):
            return False

    def start(self) -> "Etcd":
        eventually(self.launch().answers)
        return self

    def kill(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def wipe(self) -> None:
        assert self.process is None
        shutil.rmtree(self.folder)

    def post(self, path: str, **request: Any) -> Any:
        """One request to the JSON gateway. The reply may be an error."""
        if self.context is None:
            connection = http.client.HTTPConnection(LOOPBACK, self.port, PATIENCE_SECONDS)
        else:
            connection = http.client.HTTPSConnection(
                LOOPBACK, self.port, timeout=PATIENCE_SECONDS, context=self.context
            )
        with contextlib.closing(connection):
            connection.request("POST", f"/v3/{path}", json.dumps(request))
            return json.load(connection.getresponse())
