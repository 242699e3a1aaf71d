"""Joins the emulated UART to ptys on the host. Each end hears all the others, and not itself."""

import contextlib
import os
import select
import socket
import threading
import tty


class Bus:
    def __init__(self, uart: socket.socket, ptys: int) -> None:
        self._ptys = [os.openpty() for _ in range(ptys)]
        self.devices = [os.ttyname(slave) for _, slave in self._ptys]
        for master, slave in self._ptys:
            tty.setraw(slave)
            os.set_blocking(master, False)
        self._ends = [uart.fileno(), *(master for master, _ in self._ptys)]
        self._is_open = True
        self._thread = threading.Thread(target=self._relay)
        self._thread.start()

    def _relay(self) -> None:
        while self._is_open:
            for source in select.select(self._ends, [], [], 0.1)[0]:
                data = os.read(source, 4096)
                if not data:
                    return
                for end in self._ends:
                    # As on a wire, what nobody takes is lost.
                    with contextlib.suppress(BlockingIOError):
                        if end != source:
                            os.write(end, data)

    def close(self) -> None:
        self._is_open = False
        self._thread.join()
        for master, slave in self._ptys:
            os.close(master)
            os.close(slave)
