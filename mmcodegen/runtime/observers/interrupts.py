"""Holding Ctrl-C and SIGTERM back until a run has put its files in order."""

import signal
import threading
from typing import Any

SLICE = 0.02  # seconds in C at a time; Python sees Ctrl-C between slices


class Interrupts:
    """On exit a pending signal takes its usual course. A second Ctrl-C does so at once."""

    def __init__(self) -> None:
        self.pending: int | None = None
        self._received: int | None = None  # by this process; another rank's signal is only pending
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._previous[number] = signal.signal(number, self._note)
        return self

    def _note(self, number: int, frame: Any) -> None:
        if self._received == number == signal.SIGINT:
            raise KeyboardInterrupt
        self.pending = self._received = number

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if self.pending and not error:
            if callable(handler := self._previous.get(self.pending)):
                handler(self.pending, None)
            raise (
                KeyboardInterrupt
                if self.pending == signal.SIGINT
                else SystemExit(128 + self.pending)
            )
