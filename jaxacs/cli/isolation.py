"""Flight code flies in a process of its own, so that its crash is reported rather than shared."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from jaxacs.cli.interrupts import INTERRUPTED
from jaxacs.core.errors import RunError

# The environment variable that tells the child process where its log is.
_LOG = "JAXACS_SHIELD_LOG"
_FINISHED = "finished"
_PATIENCE_SECONDS = 5


def is_needed(arguments: Sequence[str]) -> bool:
    has_code = any(argument.partition("=")[0] == "--flight-code" for argument in arguments)
    return has_code and arguments[0] in ("sim", "mc") and _LOG not in os.environ


def run(arguments: Sequence[str]) -> int:
    """The exit status of the same command, run in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log"
        log.touch()
        child = subprocess.Popen([sys.executable, "-P", "-m", "jaxacs", *arguments], env=os.environ | {_LOG: str(log)})
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            status = child.wait()
        except KeyboardInterrupt:
            child.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):  # code that never returns cannot take the hint
                child.wait(_PATIENCE_SECONDS)
            return INTERRUPTED
        finally:
            child.kill()
            signal.signal(signal.SIGTERM, before)
        last = "".join(log.read_text(encoding="utf-8").splitlines()[-1:])
    if last == _FINISHED:
        return status
    how = f"crashed ({signal.strsignal(-status)})" if status < 0 else f"ended the program with the status {status}"
    raise RunError(f"the flight code {how}. {last or 'Build it with -g -fsanitize=address,undefined to find out why.'}")


def in_case_of_a_crash(advice: str) -> None:
    """Leave a line for the process that waits, if there is one."""
    if _LOG in os.environ:
        with Path(os.environ[_LOG]).open("a", encoding="utf-8") as log:
            log.write(" ".join(advice.splitlines()) + "\n")


def finished() -> None:
    in_case_of_a_crash(_FINISHED)
