"""The emulated board: Debian's PREEMPT_RT kernel on QEMU's virt machine, with no network and no disk."""

import socket
import subprocess
import tempfile
from pathlib import Path

from pins import TRACE_EVENTS
from terminal import Terminal

UART = "/dev/ttyAMA0"
TERMINALS = 3


class Guest:
    def __init__(self, cache: Path, initrd: Path) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="plclink-arm-")
        self.trace = Path(self._folder.name, "trace")
        self.console = Path(self._folder.name, "console")
        self.transcript: list[str] = []
        self.uart, far_uart = socket.socketpair()
        self.uart.setblocking(False)
        terminals = [Terminal(f"guest {number}", self.transcript) for number in range(TERMINALS)]
        self._terminals = terminals
        self._shell, *self.free_terminals = terminals
        self._monitor, far_monitor = socket.socketpair()
        far_ends = [far_uart, far_monitor, *(terminal.far_end for terminal in terminals)]
        self._qemu = subprocess.Popen(
            self._command(cache, initrd, [end.fileno() for end in far_ends]),
            stdin=subprocess.DEVNULL,
            pass_fds=[end.fileno() for end in far_ends],
        )
        for end in far_ends:
            end.close()

    def _command(self, cache: Path, initrd: Path, descriptors: list[int]) -> list[str]:
        uart, monitor, *terminals = descriptors
        [kernel] = cache.glob("kernel/boot/vmlinuz-*")
        command = [f"{cache}/qemu/usr/bin/qemu-system-aarch64", "-machine", "virt", "-accel", "tcg"]
        # This processor also runs 32-bit code, and two of them let two processes really race.
        command += ["-cpu", "cortex-a72", "-smp", "2", "-m", "512"]
        command += ["-nodefaults", "-nic", "none", "-display", "none", "-no-reboot"]
        command += ["-kernel", str(kernel), "-initrd", str(initrd)]
        command += ["-append", f"console=hvc0 quiet panic=-1 terminals={len(terminals)}"]
        command += ["-chardev", f"socket,id=uart,fd={uart}", "-serial", "chardev:uart"]
        command += ["-chardev", f"socket,id=monitor,fd={monitor}", "-mon", "chardev=monitor"]
        command += ["-device", "virtio-serial-device"]
        command += ["-chardev", f"file,id=console,path={self.console}", "-device", "virtconsole,chardev=console"]
        for number, descriptor in enumerate(terminals, 1):
            command += ["-chardev", f"socket,id=terminal{number},fd={descriptor}"]
            command += ["-device", f"virtserialport,chardev=terminal{number},nr={number}"]
        for event in TRACE_EVENTS:
            command += ["-trace", event]
        return [*command, "-D", str(self.trace)]

    def wait_for_boot(self) -> None:
        for terminal in self._terminals:
            terminal.read_until("ready")

    def run(self, command: str) -> str:
        """The output of a shell command that must succeed."""
        self._shell.send(command)
        output, status = self._shell.read_until("exit ")
        assert status == "0", f"`{command}` ended with status {status}"
        return "\n".join(output)

    def uart_settings(self) -> tuple[int, int]:
        """The RS-485 flags and the rate, as the kernel gives them to another program."""
        flags, baud = self.run(f"uart show {UART}").split()
        return int(flags), int(baud)

    def send_break(self) -> None:
        """The one line error that the emulated UART can receive."""
        self._monitor.sendall(b"chardev-send-break uart\n")

    def close(self) -> None:
        self._qemu.kill()
        self._qemu.wait()
        for terminal in self._terminals:
            terminal.close()
        self.uart.close()
        self._monitor.close()
        self._folder.cleanup()
