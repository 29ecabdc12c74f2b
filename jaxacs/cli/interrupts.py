"""Stopping at Ctrl-C or SIGTERM, even while XLA compiles."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

INTERRUPTED = 130
# Enough to finish a file and release the folder, and well within the 10 s that Docker leaves before it kills.
_GRACE_SECONDS = 3
# `tune` and `train` go on to score their best, which may compile again. After SIGTERM nobody is there to insist.
_WIND_UP_SECONDS = 30
_SHOW_CURSOR = "\x1b[?25h"  # which a progress bar hides


@contextmanager
def interruptible() -> Iterator[None]:
    """Within this, either signal raises `KeyboardInterrupt`, or ends the process if native code holds that up.

    Python runs a handler only between its own instructions, but the signal's number reaches the wake-up socket at once.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    raised, finished = threading.Event(), threading.Event()

    def interrupt(number: int, frame: FrameType | None) -> None:
        raised.set()
        raise KeyboardInterrupt

    def limit_the_wind_up() -> None:
        if not finished.wait(_WIND_UP_SECONDS):
            _end_process()

    def watch(wakeups: socket.socket) -> None:
        with wakeups:
            while number := wakeups.recv(1):
                if number[0] == signal.SIGTERM:
                    threading.Thread(target=limit_the_wind_up, daemon=True).start()
                if number[0] in stops and not finished.wait(_GRACE_SECONDS):
                    if not raised.is_set() or _is_unwinding():
                        _end_process()
                    raised.clear()

    # A shell has its background jobs ignore Ctrl-C.
    stops = [stop for stop in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(stop) not in (signal.SIG_IGN, None)]
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    threading.Thread(target=watch, args=[reader], daemon=True).start()
    with writer, ExitStack() as restore:
        restore.callback(finished.set)
        restore.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno()))
        for stop in stops:
            restore.callback(signal.signal, stop, signal.signal(stop, interrupt))
        yield


def _is_unwinding() -> bool:
    """Whether the interrupt is still on its way out of the main thread, which then waits for a thread that compiles."""
    handled = sys._current_exceptions().get(threading.main_thread().ident or 0)
    return isinstance(handled[1] if isinstance(handled, tuple) else handled, KeyboardInterrupt)  # a tuple before 3.12


def _end_process() -> None:
    """As a kill would, which every stored file is made to survive."""
    cursor = _SHOW_CURSOR if os.isatty(2) else ""
    try:
        os.write(2, f"{cursor}\nStopped without waiting for the work in hand. What was stored is kept.\n".encode())
    finally:
        os._exit(INTERRUPTED)
