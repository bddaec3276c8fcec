"""The clock that leases and answers are counted by. It runs on through a suspend, which `time.monotonic` may not."""

import os
import sys
import threading
import time
from collections.abc import Callable
from functools import partial


class FasterOfTwo:
    """Where the system has no such clock: each step is the longer of the monotonic clock's and the wall clock's."""

    def __init__(self, monotonic: Callable[[], float], wall: Callable[[], float]) -> None:
        self._monotonic, self._wall = monotonic, wall
        self._last = monotonic(), wall(), 0.0
        self._new_lock()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._new_lock)

    def __call__(self) -> float:
        with self._lock:
            last_monotonic, last_wall, elapsed = self._last
            monotonic, wall = self._monotonic(), self._wall()
            elapsed += max(monotonic - last_monotonic, wall - last_wall)
            self._last = monotonic, wall, elapsed
            return elapsed

    def _new_lock(self) -> None:
        self._lock = threading.Lock()


now: Callable[[], float]
if sys.platform == "linux":
    now = partial(time.clock_gettime, time.CLOCK_BOOTTIME)
elif sys.platform == "darwin":
    # Unlike the clock behind `time.monotonic` there, this one counts sleep.
    now = partial(time.clock_gettime, time.CLOCK_MONOTONIC)
else:
    now = FasterOfTwo(time.monotonic, time.time)
