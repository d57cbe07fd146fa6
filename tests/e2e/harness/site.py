"""One real node: its configuration, its process, and clients for both of its ports."""

import base64
import contextlib
import http.client
import json
import os
import re
import shutil
import signal
import ssl
import struct
import subprocess
import urllib.parse
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import redis
import yaml

from .certificates import Authority
from .link import LOOPBACK, Link
from .shims import build_shim
from .strings import Key, Strings
from .waiting import PATIENCE_SECONDS, eventually

SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY): \w+Sanitizer|: runtime error: ")
SAMPLE = re.compile(r"^tombship_(\w+)(?:\{(.*)\})? (\S+)$", re.MULTILINE)
LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\.)*)"')
BATCH_SIZE = 1000


def settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """Spells keyword arguments as the configuration file does."""
    return {name.replace("_", "-"): value for name, value in options.items()}


def process_environment(extra: Mapping[str, str]) -> dict[str, str]:
    environment = {**os.environ, **extra}
    if "LD_PRELOAD" in extra:
        options = environment.get("ASAN_OPTIONS", "")
        environment["ASAN_OPTIONS"] = f"{options}:verify_asan_link_order=0"
    return environment


def record_path(key: Key, namespace: str = "default", kind: str = "records") -> str:
    return f"/v1/namespaces/{namespace}/{kind}/{urllib.parse.quote(key, safe='')}"


def run_binary(
    binary: Path,
    arguments: Iterable[Any],
    environment: Mapping[str, str],
    expect: int | None = 0,
    **options: Any,
) -> subprocess.CompletedProcess:
    """Runs a subcommand to its end. `expect` is its exit status, or None for any."""
    options = {"timeout": 2 * PATIENCE_SECONDS, "errors": "surrogateescape", **options}
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)

    command = [str(binary), *map(str, arguments)]
    result = subprocess.run(
        command, env=process_environment(environment), capture_output=True, check=False, **options
    )

    story = f"{command} exited with {result.returncode}:\n{result.stdout}{result.stderr}"
    assert result.returncode >= 0 and not SANITIZER_REPORT.search(result.stderr), story
    assert expect in (None, result.returncode), story
    return result


def basic_login(user: str, password: str) -> dict[str, str]:
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


@dataclass
class Response:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self) -> str:
        return self.body.decode()

    @property
    def json(self) -> Any:
        return json.loads(self.body)

    @property
    def refusal(self) -> tuple[int, str]:
        """The status and the code of an error."""
        return self.status, self.json["error"]["code"]


class Site(Strings):
    """Changes to `config`, `environment` and `wrapper` take effect at the next start."""

    def __init__(self, binary: Path, stem: Path, name: str, ports: tuple[int, int]) -> None:
        self.binary = binary
        self.name = name
        self.data_dir = stem
        self.config_path = stem.with_suffix(".yaml")
        self.log_path = stem.with_suffix(".log")
        self.resp_port, self.http_port = ports
        self.url = f"http://{LOOPBACK}:{self.http_port}"

        self.config: dict[str, Any] = {
            "node": {"site": name, "data-dir": str(self.data_dir)},
            "listen": {
                "resp": f"{LOOPBACK}:{self.resp_port}",
                "http": f"{LOOPBACK}:{self.http_port}",
            },
            "namespaces": [],
        }
        self.environment: dict[str, str] = {}
        self.wrapper: Sequence[str] = ()  # a command that executes the node, such as prlimit
        self.links: dict[str, Link] = {}  # by destination
        self.process: subprocess.Popen | None = None
        self.is_paused = False
        self.authority: Authority | None = None  # with TLS
        self.login: tuple[str, str] | None = None  # of the clients below

        self._clients: list[redis.Redis] = []
        self.redis = self.client()

    def __repr__(self) -> str:
        return f"<site {self.name}>"

    # ---- Configuration ----

    def add_namespace(self, name: str, **options: Any) -> None:
        """Unless told otherwise, tombstones may go at once and segments are small."""
        quick = {"tomb-raider-eligible-age": 0, "segment-size": "2MiB"}
        self.config["namespaces"].append({"name": name, **quick, **settings(options)})

    def add_destination(self, name: str, url: str, **options: Any) -> None:
        destination = {"name": name, "url": url, **settings(options)}
        self.config.setdefault("destinations", []).append(destination)

    def add_feed(self, brokers: str, topic: str, **options: Any) -> dict[str, Any]:
        """Adds the Kafka destination `events`, and returns its settings under `kafka`."""
        kafka = {"brokers": brokers, "topic": topic, **settings(options)}
        self.config.setdefault("destinations", []).append({"name": "events", "kafka": kafka})
        return kafka

    def add_user(self, name: str, *roles: str, **options: Any) -> str:
        """Returns the password. The first call also adds `root`, with every role, as whom this
        site's own clients log in. A user with a `certificate_name` gets no password."""
        if self.login is None:
            self.login = ("root", "password-of-root")
            self.add_user("root", "read", "write", "admin", "ship")
            self.redis = self.client()

        user = {"name": name, "roles": list(roles), **settings(options)}
        if "certificate-name" not in user:
            self.password_file(name).write_text(f"password-of-{name}\n")
            user["password-file"] = str(self.password_file(name))
        self.config.setdefault("users", []).append(user)
        return f"password-of-{name}"

    def password_file(self, user: str) -> Path:
        return self.data_dir.with_suffix(f".{user}-password")

    def use_tls(self, authority: Authority) -> None:
        """A link reads HTTP, so a destination goes straight to this site's `url`."""
        identity = authority.issue(self.name)
        files = {"cert": identity.cert, "key": identity.key, "ca": authority.cert}
        self.config["tls"] = {key: str(path) for key, path in files.items()}
        self.authority = authority
        self.url = self.url.replace("http:", "https:")
        self.redis = self.client()

    @property
    def namespace(self) -> dict[str, Any]:
        """The settings of the first namespace."""
        return self.config["namespaces"][0]

    def destination(self, name: str) -> dict[str, Any]:
        return next(each for each in self.config["destinations"] if each["name"] == name)

    def write_config(self) -> Path:
        self.config_path.write_text(yaml.safe_dump(self.config, sort_keys=False))
        return self.config_path

    def preload(self, shim: str, **variables: Any) -> None:
        """Adds `<shim>_shim.c` from the next start, with the variables that it reads."""
        libraries = [*self.environment.get("LD_PRELOAD", "").split(), build_shim(shim)]
        self.environment["LD_PRELOAD"] = " ".join(libraries)
        self.environment.update({name: str(value) for name, value in variables.items()})

    def set_clock_offset(self, seconds: float) -> None:
        """Moves the node's wall clock. Call it once before the start, if only with 0."""
        offset_file = self.config_path.with_suffix(".clock")
        if "CLOCK_SHIM_FILE" not in self.environment:
            assert self.process is None, "the first call must come before the start"
            offset_file.touch()
            self.preload("clock", CLOCK_SHIM_FILE=offset_file)

        # In place, since the node has it mapped.
        with offset_file.open("r+b") as file:
            file.write(struct.pack("q", round(seconds * 1e9)))

    # ---- The process ----

    def launch(self, arguments: Sequence[Any] | None = None) -> "Site":
        """Starts the process, and waits for nothing. `arguments` replace `--config FILE`."""
        assert self.process is None, f"{self.name} is running already"
        if arguments is None:
            arguments = ("--config", self.write_config())

        command = [*self.wrapper, self.binary, "serve", *arguments]
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                command,
                cwd=self.config_path.parent,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=process_environment(self.environment),
            )
        return self

    def answers(self, path: str) -> bool:
        status = self.process.poll()
        assert status is None, f"{self.name} exited with {status}"
        try:
            return self.http("GET", path).status == http.HTTPStatus.OK
        except (ConnectionError, ssl.SSLEOFError):
            return False

    def wait_ready(self) -> "Site":
        eventually(lambda: self.answers("/readyz"))
        return self

    def start(self) -> "Site":
        return self.launch().wait_ready()

    def wait_exit(self, timeout: float = PATIENCE_SECONDS) -> int:
        """Waits for the process to end, and returns its status."""
        process, self.process = self.process, None
        self.is_paused = False
        try:
            return process.wait(timeout)
        finally:
            process.kill()
            process.wait()
            # A connection that another thread is using fails by itself.
            for client in self._clients:
                client.connection_pool.disconnect(inuse_connections=client.connection is not None)

    def stop(self, timeout: float = PATIENCE_SECONDS) -> None:
        """SIGTERM, which must end it cleanly."""
        self.process.send_signal(signal.SIGTERM)
        status = self.wait_exit(timeout)
        assert status == 0, f"{self.name} exited with {status}"

    def kill(self) -> None:
        self.process.kill()
        status = self.wait_exit()
        assert status == -signal.SIGKILL, f"{self.name} had exited with {status}"

    def pause(self) -> None:
        self.is_paused = True
        self.process.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self.process.send_signal(signal.SIGCONT)
        self.is_paused = False

    def hang_up(self) -> None:
        """Writes the configuration and sends SIGHUP. It does not wait for the reload."""
        self.write_config()
        self.process.send_signal(signal.SIGHUP)

    def reload(self) -> Any:
        """Writes the configuration, has the node take it, and returns the node's report."""
        self.write_config()
        return self.api("POST", "/v1/reload")

    def restart(self) -> "Site":
        self.stop()
        return self.start()

    def close(self) -> None:
        if self.process is not None:
            self.resume()
            self.stop()
        report = SANITIZER_REPORT.search(self.log)
        assert not report, f"{self.name}: {self.log[report.start() :][:4000]}"

    # ---- Files ----

    @property
    def log(self) -> str:
        """Of every start so far."""
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def wipe(self) -> None:
        assert self.process is None
        shutil.rmtree(self.data_dir)

    def copy_data(self) -> Path:
        assert self.process is None
        return shutil.copytree(self.data_dir, self.data_dir.with_suffix(".copy"))

    def put_back(self, copy: Path) -> None:
        self.wipe()
        shutil.copytree(copy, self.data_dir)

    # ---- Clients ----

    def client(self, db: int = 0, **options: Any) -> redis.Redis:
        """A new client, which reconnects after a restart. Replies are bytes.

        With `password=None` it does not log in.
        """
        options.setdefault("socket_timeout", PATIENCE_SECONDS)
        if self.login is not None and "password" not in options:
            options["username"], options["password"] = self.login
        if self.authority is not None:
            options = {"ssl": True, "ssl_ca_certs": str(self.authority.cert), **options}
        self._clients.append(redis.Redis(LOOPBACK, self.resp_port, db, **options))
        return self._clients[-1]

    def cli(self, *arguments: Any, **options: Any) -> subprocess.CompletedProcess:
        """Runs a subcommand with TOMBSHIP_URL set to this node. See `run_binary`."""
        options.setdefault("cwd", self.data_dir.parent)
        environment = {"TOMBSHIP_URL": self.url}
        if self.login is not None:
            environment["TOMBSHIP_USER"] = self.login[0]
            environment["TOMBSHIP_PASSWORD_FILE"] = str(self.password_file(self.login[0]))
        if self.authority is not None:
            environment["TOMBSHIP_CA"] = str(self.authority.cert)
        return run_binary(self.binary, arguments, environment, **options)

    def connect(self) -> http.client.HTTPConnection:
        if self.authority is None:
            return http.client.HTTPConnection(LOOPBACK, self.http_port, PATIENCE_SECONDS)
        return http.client.HTTPSConnection(
            LOOPBACK, self.http_port, timeout=PATIENCE_SECONDS, context=self.authority.context()
        )

    def http(
        self, method: str, path: str, body: Any = None, headers: Mapping[str, str] | None = None
    ) -> Response:
        """One request. A body of bytes goes as it is, and any other as JSON.

        A header of None is left out, so {"Authorization": None} does not log in.
        """
        headers = {**(basic_login(*self.login) if self.login else {}), **(headers or {})}
        headers = {name: value for name, value in headers.items() if value is not None}
        if body is not None:
            headers.setdefault("Content-Type", "application/json")
            body = body if isinstance(body, bytes) else json.dumps(body).encode()

        with contextlib.closing(self.connect()) as connection:
            connection.request(method, path, body, headers)
            reply = connection.getresponse()
            return Response(reply.status, reply.headers, reply.read())

    def api(self, method: str, path: str, body: Any = None) -> Any:
        """The JSON of a request that must succeed."""
        response = self.http(method, path, body)
        assert 200 <= response.status < 300, f"{method} {path}: {response.status} {response.text}"
        return response.json if response.body else None

    def status(self) -> Any:
        return self.api("GET", "/v1/status")

    def metric(self, name: str, **labels: str) -> float:
        """Adds up the series of `tombship_<name>` that have these labels. There must be one."""
        values = [
            float(value)
            for found, pairs, value in SAMPLE.findall(self.http("GET", "/metrics").text)
            if found == name and labels.items() <= dict(LABEL.findall(pairs)).items()
        ]
        assert values, f"{self.name} has no metric {name} with {labels}"
        return sum(values)

    def raid(self, namespace: str = "default", *, erase: bool = False) -> Any:
        query = "?erase=true" if erase else ""
        return self.api("POST", f"/v1/namespaces/{namespace}/raid{query}")

    def reap(self, namespace: str = "default") -> None:
        """Raids until no tombstone is left."""

        def left_after_raid() -> Any:
            held = self.raid(namespace, erase=True)["held"]
            return held if self.metric("tombstones", namespace=namespace) else None

        eventually(left_after_raid, None)

    def holds(self, key: Key, namespace: str = "default") -> list[dict[str, Any]] | None:
        """What holds a key's tombstone, or None if it has none."""
        response = self.http("GET", record_path(key, namespace, "tombstones"))
        return None if response.status == http.HTTPStatus.NOT_FOUND else response.json["held_by"]

    def batch(self, commands: Iterable[Sequence[Any]]) -> list[Any]:
        """Runs any number of commands, pipelined, and returns their replies."""
        pipeline = self.redis.pipeline(transaction=False)
        replies = []
        for command in commands:
            pipeline.execute_command(*command)
            if len(pipeline) == BATCH_SIZE:
                replies += pipeline.execute()
        return replies + pipeline.execute()
