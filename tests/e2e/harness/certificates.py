"""Certificates for tests, made by the openssl command."""

import ssl
import subprocess
from dataclasses import dataclass
from pathlib import Path

from .link import LOOPBACK

NEW_KEY = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc")


@dataclass
class Identity:
    cert: Path
    key: Path


def make_identity(stem: Path, subject: str, *options: object) -> Identity:
    identity = Identity(Path(f"{stem}.crt"), Path(f"{stem}.key"))
    files = ("-out", identity.cert, "-keyout", identity.key)
    command = ("openssl", "req", "-x509", *NEW_KEY, "-subj", subject, *files, *options)
    subprocess.run([str(word) for word in command], check=True, capture_output=True)
    return identity


class Authority:
    def __init__(self, folder: Path, name: str = "ca") -> None:
        self.stem = folder / name
        self._own = make_identity(
            self.stem, f"/CN={name}", "-addext", "keyUsage=critical,keyCertSign"
        )
        self.cert = self._own.cert

    def issue(self, name: str, address: str = LOOPBACK, *, has_name: bool = True) -> Identity:
        """For a server at `address`, and for a client whose `certificate-name` is `name`."""
        return make_identity(
            Path(f"{self.stem}-{name}"),
            f"/CN={name}" if has_name else f"/O={name}",
            *("-CA", self.cert, "-CAkey", self._own.key),
            *("-addext", "basicConstraints=critical,CA:false"),
            *("-addext", f"subjectAltName=DNS:{name},IP:{address}"),
        )

    def context(self, identity: Identity | None = None) -> ssl.SSLContext:
        """For a client that trusts this authority."""
        context = ssl.create_default_context(cafile=self.cert)
        if identity is not None:
            context.load_cert_chain(identity.cert, identity.key)
        return context
