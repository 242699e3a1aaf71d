"""Lines to and from a program, and waiting without assuming promptness."""

import socket
import time
from collections.abc import Callable

# How long to wait for anything before giving up, in seconds. It is no measure of speed.
PATIENCE = 120.0


def eventually(what: str, is_so: Callable[[], object]) -> None:
    give_up = time.monotonic() + PATIENCE
    while not is_so():
        assert time.monotonic() < give_up, f"gave up waiting until {what}"
        time.sleep(0.1)


class Terminal:
    """One end of a socket pair. Whoever starts the program passes `far_end` to it, and closes that."""

    def __init__(self, label: str, transcript: list[str]) -> None:
        self._socket, self.far_end = socket.socketpair()
        self._socket.settimeout(PATIENCE)
        self._lines = self._socket.makefile(errors="replace")
        self._label = label
        self._transcript = transcript

    def send(self, line: str) -> None:
        self._transcript.append(f"{self._label} < {line:.300}")
        self._socket.sendall(f"{line}\n".encode())

    def read_until(self, prefix: str) -> tuple[list[str], str]:
        """The lines before one that starts with `prefix`, and the rest of that one."""
        before: list[str] = []
        for line in self._lines:
            line = line.rstrip("\n")
            self._transcript.append(f"{self._label} > {line:.300}")
            if line.startswith(prefix):
                return before, line.removeprefix(prefix)
            assert not line.startswith("exit "), f"{self._label} ended early"
            before.append(line)
        raise AssertionError(f"{self._label} hung up")

    def close(self) -> None:
        self._lines.close()
        self._socket.close()
