"""Where the application's threads meet the library's: starting it, forks, and the interpreter's exit."""

import atexit
import os
import threading
import weakref
from concurrent.futures import Future, wait

from ._answers import Outcome
from ._background import Background
from ._errors import Unavailable
from ._flights import Flights, closed
from ._memory import Memory, no_memory
from ._metrics import Metrics
from ._questions import Question
from ._settings import Settings

CLOSING_PATIENCE_S = 2

_holders: set[weakref.ref["Holder"]] = set()
# What a child inherited. It is never freed, since its finalizers would try to close the parent's connections politely.
_inherited: list[object] = []
_forking = threading.local()


class Holder:
    memory: Memory
    _running: tuple[Background, Flights] | None
    _lock: threading.Lock

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.settings = settings
        self._metrics = metrics
        self._is_closed = False
        self._begin()
        _holders.add(weakref.ref(self, _holders.discard))

    def ask(self, question: Question) -> Future[tuple[Outcome, bool]]:
        self._notice_fork()
        with self._lock:
            if self._is_closed:
                raise closed()
            if self._running is None:
                try:
                    background = Background()
                except (OSError, RuntimeError) as error:
                    raise Unavailable(f"the library's thread could not start: {error}") from None
                self._running = background, Flights(self.settings, self._metrics, background, self._publish)
            background, flights = self._running
            return background.submit(flights.answer(question))

    def release(self) -> None:
        """Unlike `close`, it leaves the thread running for later questions."""
        self._notice_fork()
        with self._lock:
            if self._is_closed or self._running is None:
                return
            background, flights = self._running
            released = background.submit(flights.release())
        wait([released], CLOSING_PATIENCE_S)

    def start_closing(self) -> None:
        self._notice_fork()
        with self._lock:
            if not self._is_closed and self._running:
                background, flights = self._running
                background.submit(flights.close())
            self._is_closed = True

    def close(self) -> None:
        self.start_closing()
        if self._running and (thread := self._running[0].thread) is not threading.current_thread():
            thread.join(CLOSING_PATIENCE_S)

    def _begin(self) -> None:
        self.memory = no_memory()
        self._running = None
        # A new one, since a thread that the child lacks may have held the last.
        self._lock = threading.Lock()
        self._pid = os.getpid()

    def _publish(self, memory: Memory) -> None:
        self.memory = memory

    def _notice_fork(self) -> None:
        if self._pid != os.getpid():
            if running := self._running:
                _inherited.append(running)
                running[0].disown()
            self._begin()


def _living() -> list[Holder]:
    return [holder for reference in _holders.copy() if (holder := reference())]


def _before_fork() -> None:
    backgrounds = [holder._running[0] for holder in _living() if holder._running and holder._pid == os.getpid()]
    _forking.parked = [background for background in backgrounds if background.park()]


def _after_fork_in_parent() -> None:
    for background in vars(_forking).pop("parked", []):
        background.unpark()


def _after_fork_in_child() -> None:
    vars(_forking).clear()
    for holder in _living():
        holder._notice_fork()


@atexit.register
def _release_leases() -> None:
    holders = _living()
    for holder in holders:
        holder.start_closing()
    for holder in holders:
        holder.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child)
