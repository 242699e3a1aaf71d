"""Reads the transceiver's enable pin and the bytes sent from QEMU's trace of the UART and the GPIO chip."""

import re
from dataclasses import dataclass, field
from pathlib import Path

TRACE_EVENTS = ["pl011_write", "pl061_update"]
# A line of the virt board's PL061 that nothing else uses.
GPIO_OFFSET = 5

UART_WRITE = re.compile(r"pl011_write addr (0x\w+) value (0x\w+)")
GPIO_UPDATE = re.compile(r"pl061_update \S+ GPIODIR (0x\w+) GPIODATA (0x\w+)")
DATA_REGISTER, CONTROL_REGISTER = 0x00, 0x30
RTS_BIT = 0x800


@dataclass
class Traffic:
    # What was sent each time that the transmitter was on. A pulse with no data is an empty burst.
    bursts: list[bytes] = field(default_factory=list)
    # What was sent with the transmitter off, and would not have reached a bus.
    lost: bytes = b""
    is_on: bool = False


class EnablePin:
    """`pin` is "rts" or "gpio", and `sends_at` is its level on the wire while sending: "high" or "low"."""

    def __init__(self, trace: Path, pin: str, sends_at: str) -> None:
        self._trace = trace
        self._pin = pin
        self._sends_at = sends_at
        self._offset = 0
        self._traffic = Traffic()
        self.forget()

    def forget(self) -> None:
        """Keeps the pin's state, and drops what has been sent so far."""
        is_on = self.traffic().is_on
        self._traffic = Traffic([b""] if is_on else [], b"", is_on)

    def traffic(self) -> Traffic:
        with self._trace.open("rb") as trace:
            trace.seek(self._offset)
            for line in trace:
                if line.endswith(b"\n"):
                    self._offset += len(line)
                    self._follow(line.decode())
        return self._traffic

    def _follow(self, line: str) -> None:
        if write := UART_WRITE.search(line):
            register, value = int(write[1], 16), int(write[2], 16)
            if register == DATA_REGISTER:
                self._send(bytes([value]))
            elif register == CONTROL_REGISTER and self._pin == "rts":
                # The PL011's pin is the inverse of the bit.
                self._set_level("low" if value & RTS_BIT else "high")
        elif (update := GPIO_UPDATE.search(line)) and self._pin == "gpio":
            is_output, is_high = (int(bits, 16) >> GPIO_OFFSET & 1 for bits in update.groups())
            self._set_level(("high" if is_high else "low") if is_output else "floating")

    def _send(self, byte: bytes) -> None:
        if self._traffic.is_on:
            self._traffic.bursts[-1] += byte
        else:
            self._traffic.lost += byte

    def _set_level(self, level: str) -> None:
        is_on = level == self._sends_at
        if is_on and not self._traffic.is_on:
            self._traffic.bursts.append(b"")
        self._traffic.is_on = is_on
