"""All that is said in one scripted conversation, and waiting for what should be said next."""

import asyncio
import time
from collections.abc import Callable
from typing import TypeVar

# Only a story that fails waits this long.
PATIENCE_S = 20
MAX_LINE = 240

T = TypeVar("T")


class Transcript:
    def __init__(self) -> None:
        self.began = time.monotonic()
        self._lines: list[str] = []
        self._faults: list[str] = []
        self._changed = asyncio.Event()

    def __str__(self) -> str:
        return "\n".join(self._lines)

    def note(self, line: str) -> None:
        """Whatever changes a condition of `until` must be noted."""
        self._lines.append(f"{time.monotonic() - self.began:7.3f} {line[:MAX_LINE]}")
        self._changed.set()

    def fault(self, line: str) -> None:
        """Something that no story allows. It fails the step that is under way."""
        self._faults.append(line)
        self.note(f"FAULT: {line}")

    def raise_faults(self) -> None:
        if self._faults:
            raise AssertionError(self._faults[0])

    async def until(self, found: Callable[[], T | None], what: str) -> T:
        deadline = time.monotonic() + PATIENCE_S
        while True:
            self.raise_faults()
            if value := found():
                return value
            if time.monotonic() > deadline:
                raise AssertionError(f"waited in vain for {what}")
            self._changed.clear()
            alarm = asyncio.get_running_loop().call_later(PATIENCE_S, self._changed.set)
            await self._changed.wait()
            alarm.cancel()
