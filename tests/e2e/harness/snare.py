"""A TCP relay that can catch a request on its way, and let it arrive much later."""

import contextlib
import socket
import threading

from .link import LOOPBACK, Listener

CHUNK_SIZE = 65536


class Snare:
    def __init__(self, target_port: int) -> None:
        self.has_caught = threading.Event()
        self.is_answered = threading.Event()  # or hung up on, once it was let go
        self._is_open = threading.Event()
        self._bait: bytes | None = None
        self._target = (LOOPBACK, target_port)
        self._listener = Listener(self._serve)
        self.address = f"{LOOPBACK}:{self._listener.port}"

    def set(self, bait: bytes) -> None:
        """Holds each connection that sends these bytes, from there on."""
        for event in (self.has_caught, self.is_answered, self._is_open):
            event.clear()
        self._bait = bait

    def release(self) -> None:
        self._bait = None
        self._is_open.set()

    def close(self) -> None:
        self.release()
        self._listener.close()

    def _serve(self, near: socket.socket) -> None:
        with contextlib.suppress(OSError), near, socket.create_connection(self._target) as far:
            was_held = threading.Event()
            back = threading.Thread(target=self._answer, args=(far, near, was_held), daemon=True)
            back.start()
            with contextlib.suppress(OSError):
                while chunk := near.recv(CHUNK_SIZE):
                    if (bait := self._bait) and bait in chunk:
                        self.has_caught.set()
                        self._is_open.wait()
                        was_held.set()
                    far.sendall(chunk)
            far.shutdown(socket.SHUT_WR)
            back.join()

    def _answer(self, far: socket.socket, near: socket.socket, was_held: threading.Event) -> None:
        with contextlib.suppress(OSError):
            while True:
                chunk = far.recv(CHUNK_SIZE)
                if was_held.is_set():
                    self.is_answered.set()
                if not chunk:
                    near.shutdown(socket.SHUT_WR)
                    return
                near.sendall(chunk)
