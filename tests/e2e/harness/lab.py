"""The sites, links and ports of one test."""

import contextlib
import functools
import itertools
import socket
import subprocess
from pathlib import Path
from typing import Any

from .certificates import Authority
from .etcd import Etcd
from .link import LOOPBACK, Link
from .network import Network
from .site import Site, run_binary

LOG_TAIL_SIZE = 6000


class Lab:
    """All that it makes lies in `folder`, and is stopped by `close`."""

    def __init__(self, binary: Path, folder: Path) -> None:
        self.binary = binary
        self.folder = folder
        self.sites: list[Site] = []
        self._resources = contextlib.ExitStack()

    @functools.cached_property
    def authority(self) -> Authority:
        return Authority(self.folder)

    @functools.cached_property
    def etcd(self) -> Etcd:
        """The running etcd of this test's clusters."""
        return self.new_etcd().start()

    @functools.cached_property
    def network(self) -> Network:
        network = Network()
        self._resources.callback(network.close)
        return network

    def new_etcd(self) -> Etcd:
        """One that is not started."""
        port = self.port()
        etcd = Etcd(self.folder / f"etcd-{port}", port)
        self._resources.callback(etcd.kill)
        return etcd

    def port(self) -> int:
        """A port that refuses connections until a server with SO_REUSEADDR listens on it.

        It stays bound until the test ends, so that the kernel hands it to no other test.
        """
        keeper = self._resources.enter_context(socket.socket())
        keeper.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        keeper.bind((LOOPBACK, 0))
        return keeper.getsockname()[1]

    def address(self) -> str:
        """HOST:PORT of a new `port`."""
        return f"{LOOPBACK}:{self.port()}"

    def site(self, name: str, **namespace: Any) -> Site:
        """A site that is not started. The options are those of its namespace, `default`."""
        namesakes = sum(site.name == name for site in self.sites)
        stem = self.folder / (f"{name}-{namesakes + 1}" if namesakes else name)

        site = Site(self.binary, stem, name, (self.port(), self.port()))
        site.add_namespace("default", **namespace)
        self.sites.append(site)
        return site

    def link(self, source: Site, target: Site, **destination: Any) -> Link:
        """Makes `target` a destination of `source`, from the next start of `source`."""
        link = Link(target.http_port)
        self._resources.callback(link.close)

        source.links[target.name] = link
        source.add_destination(target.name, link.url, **destination)
        return link

    def join(self, *sites: Site) -> None:
        """Links each of these sites to each other."""
        for source, target in itertools.permutations(sites, 2):
            self.link(source, target)

    def start(self, *sites: Site) -> tuple[Site, ...]:
        """Starts sites side by side, and waits until all are ready."""
        for site in sites:
            site.launch()
        return tuple(site.wait_ready() for site in sites)

    def mesh(self, *names: str, **namespace: Any) -> tuple[Site, ...]:
        """Running sites that all ship to each other."""
        sites = [self.site(name, **namespace) for name in names]
        self.join(*sites)
        return self.start(*sites)

    def chain(self, *names: str) -> tuple[Site, ...]:
        """Running sites that each ship to the next, and none back."""
        sites = [self.site(name) for name in names]
        for source, target in itertools.pairwise(sites):
            self.link(source, target)
        return self.start(*sites)

    def cli(self, *arguments: Any, **options: Any) -> subprocess.CompletedProcess:
        """Runs a subcommand in the test's folder. Its default URL is one where nothing listens."""
        options.setdefault("cwd", self.folder)
        environment = {"TOMBSHIP_URL": f"http://{self.address()}"}
        return run_binary(self.binary, arguments, environment, **options)

    def log_tails(self) -> list[tuple[str, str]]:
        return [(site.log_path.name, site.log[-LOG_TAIL_SIZE:]) for site in self.sites]

    def close(self) -> None:
        """Stops everything. Fails on an unclean exit or a sanitizer's report."""
        for site in self.sites:
            self._resources.callback(site.close)
        self._resources.close()
