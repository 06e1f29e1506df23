"""Signals as requests to stop, so that a solve can end on all ranks and write its checkpoint."""

import signal
import threading
from types import FrameType
from typing import Any

from ._errors import StoppedError


class Interruption:
    """A context that puts off Ctrl-C until it is left. A second Ctrl-C is raised at once.

    With a checkpoint, the signals that would end the process become a StoppedError likewise.
    """

    def __init__(self, checkpoint: bool) -> None:
        self._numbers = [signal.SIGINT]
        if checkpoint:
            self._numbers += [signal.SIGTERM, signal.SIGUSR1, signal.SIGHUP]
        self._previous: dict[int, Any] = {}
        self._raised: BaseException | None = None
        self._fatal: str | None = None

    def requested(self) -> bool:
        return self._raised is not None or self._fatal is not None

    def __enter__(self) -> "Interruption":
        if threading.current_thread() is threading.main_thread():
            for number in self._numbers:
                handler = signal.getsignal(number)
                if callable(handler) or (handler == signal.SIG_DFL and number != signal.SIGINT):
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if self._raised is not None:
            raise self._raised from None
        if self._fatal is not None and kind is None:
            raise StoppedError(f"stopped by {self._fatal}. Continue with -dre_resume")

    def _handle(self, number: int, frame: FrameType | None) -> None:
        handler = self._previous[number]
        if not callable(handler):
            self._fatal = signal.Signals(number).name
            return
        try:
            handler(number, frame)
        except BaseException as raised:
            if self._raised is not None:
                raise
            self._raised = raised
