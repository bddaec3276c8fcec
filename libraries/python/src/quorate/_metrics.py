"""What the library tells the application's metrics hook, and its log."""

import logging
from collections.abc import Callable
from typing import Literal, NamedTuple

log = logging.getLogger("quorate")


class Event(NamedTuple):
    """Something to count. No field holds anything that a caller chose, so each is safe as a label."""

    kind: Literal["validation", "check", "connection", "lease", "forget"]
    outcome: str
    source: str
    """`memory` or `cluster` for a validation or a check, and otherwise the node's URL."""
    seconds: float = 0.0
    """How long a request waited for the cluster."""


Hook = Callable[[Event], object]


class Metrics:
    def __init__(self, hook: Hook | None) -> None:
        self.hook = hook
        self._has_failed = False

    def report(self, event: Event) -> None:
        """A hook that raises changes no outcome."""
        if self.hook is None:
            return
        try:
            self.hook(event)
        except Exception:
            if not self._has_failed:
                self._has_failed = True
                log.exception("the metrics hook failed; its later failures are not logged")
