"""Usage: run.py CACHE PROGRAMS [PART-OF-A-NAME]. `make test-arm` builds the programs and runs this."""

import importlib
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from cases import CASES
from guest import Guest
from rig import Rig

LINES_SHOWN = 40


def passes(name: str, test: Callable[[Rig], None], guest: Guest, programs: Path) -> bool:
    guest.transcript.clear()
    start = time.monotonic()
    try:
        with ExitStack() as cleanup:
            rig = Rig(guest, programs, cleanup)
            test(rig)
            rig.finish()
    except Exception:  # noqa: BLE001 - whatever went wrong is this test's failure
        print(f"FAILED {name}", traceback.format_exc(), *guest.transcript[-LINES_SHOWN:], sep="\n")
        print(guest.console.read_text(errors="replace"), flush=True)
        return False
    print(f"ok     {name} ({time.monotonic() - start:.1f} s)", flush=True)
    return True


def main(cache: str, programs: str, wanted: str = "") -> int:
    if not __debug__:
        sys.exit("these tests are assertions, which Python leaves out when optimising; unset PYTHONOPTIMIZE")
    # So that the emulator and the stations are ended.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for module in sorted(Path(__file__).parent.glob("test_*.py")):
        importlib.import_module(module.stem)
    waiting = [(name, test) for name, test in CASES.items() if wanted in name]
    total, failed = len(waiting), 0
    while waiting:
        with closing(Guest(Path(cache), Path(programs, "initrd"))) as guest:
            guest.wait_for_boot()
            while waiting:
                if not passes(*waiting.pop(0), guest, Path(programs)):
                    # A failure may leave anything behind, so the rest get a new guest.
                    failed += 1
                    break
    print(f"{total - failed} passed, {failed} failed")
    return int(failed > 0 or total == 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
