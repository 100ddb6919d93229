"""The bytes of one file or pipe."""

import os
import re
import select
import stat
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from densewatch.errors import InputError

CHUNK_BYTES = 1 << 19
_HEARTBEAT_S = 0.1
_URL = re.compile(r"(?i)(?:https?|wss?):/")
# A program that copies or converts a file writes faster than this, and a live feed slower.
_BRISK_BYTES_PER_S = 1 << 20


class Source:
    """A path, or `-` for standard input. One that cannot be read is refused here, before any work."""

    def __init__(self, path: str | Path) -> None:
        if _URL.match(str(path)):  # It is not quoted, since it may hold a password.
            raise InputError(
                "a URL is not a file; pipe it in, as in `curl -sSN URL | densewatch replay -`, "
                "or give `feed` a Jetstream URL such as wss://HOST/subscribe"
            )
        self._path = None if str(path) == "-" else Path(path)
        self.name = "standard input" if self._path is None else str(path)
        if self._path is None and sys.stdin is None:
            raise InputError("standard input is closed")
        try:
            self.status = os.fstat(sys.stdin.fileno()) if self._path is None else self._path.stat()
        except OSError as error:
            raise InputError(f"{self.name}: {error.strerror}") from None
        if stat.S_ISDIR(self.status.st_mode):
            raise InputError(f"{self.name} is a directory; name the files in it, as in {Path(path) / '*'}")
        if self._path is not None and not os.access(self._path, os.R_OK):
            raise InputError(f"{self.name}: Permission denied")
        self.is_pipe = not stat.S_ISREG(self.status.st_mode)
        self.bytes_read = 0
        self.waited_s = 0.0
        """Time spent waiting for the writer, since its first byte."""
        self.stalled_s = 0.0
        """The part of that time that the writer has not made up for by writing briskly."""

    def chunks(self) -> Iterator[bytes]:
        """While a pipe is silent, an empty chunk comes ten times a second, so that no reader is stuck."""
        try:
            if self._path is None:
                yield from self._read(sys.stdin.fileno())
            else:
                with self._path.open("rb", buffering=0) as file:
                    yield from self._read(file.fileno())
        except OSError as error:
            raise InputError(f"{self.name}: {error.strerror}") from None

    def _read(self, descriptor: int) -> Iterator[bytes]:
        watched = self.is_pipe and os.name == "posix"  # Elsewhere, select takes only sockets.
        while True:
            if watched and not self._wait(descriptor):
                yield b""
                continue
            chunk = more = os.read(descriptor, CHUNK_BYTES)
            while watched and more and len(chunk) < CHUNK_BYTES and select.select([descriptor], [], [], 0)[0]:
                chunk += (more := os.read(descriptor, CHUNK_BYTES))
            self.bytes_read += len(chunk)
            self.stalled_s = max(0.0, self.stalled_s - len(chunk) / _BRISK_BYTES_PER_S)
            if chunk:
                yield chunk
            if not more:
                return

    def _wait(self, descriptor: int) -> bool:
        began = time.monotonic()
        ready = bool(select.select([descriptor], [], [], _HEARTBEAT_S)[0])
        if self.bytes_read:
            waited_s = min(time.monotonic() - began, _HEARTBEAT_S)  # Any more was this process's own delay.
            self.waited_s += waited_s
            self.stalled_s += waited_s
        return ready
