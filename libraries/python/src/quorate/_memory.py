"""One connection's lease and kept answers.

Only the library's thread changes them. Any thread may `recall`, with no lock: each read is of one attribute or one
dictionary entry, and their order is what makes it safe.
"""

import math
import os
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

from ._answers import Yes
from ._clock import now

# The rest allows for this clock running slower than the node's.
USABLE_SHARE = 7 / 8
REST_AFTER_NO_LEASE_S = 0.1


class _Kept(NamedTuple):
    yes: Yes
    until: float
    tags: frozenset[str]


class Memory:
    def __init__(self, capacity: int, request_renewal: Callable[[], object]) -> None:
        self.renew_at = -math.inf
        self._lease_until = -math.inf
        self._answers: OrderedDict[Hashable, _Kept] = OrderedDict()
        self._keys_by_tag: dict[str, set[Hashable]] = {}
        self._capacity = capacity
        self._request_renewal = request_renewal
        self._pid = os.getpid()

    def recall(self, key: Hashable) -> Yes | None:
        # The lease first: one read later may have been granted behind a `forget` of this answer.
        # The clock last: a pause between the reads must cost the lease, not the guarantee.
        lease_until = self._lease_until
        kept = self._answers.get(key)
        if kept is None:
            return None
        yes, until, _ = kept
        moment = now()
        # A server that forks in C may not run Python's fork hooks, and its child hears of no revocation.
        if moment >= lease_until or moment >= until or self._pid != os.getpid():
            return None
        if moment >= self.renew_at:
            self.renew_at = math.inf
            self._request_renewal()
        return yes

    def extend_lease(self, asked_at: float, seconds: float) -> None:
        if seconds > 0:
            self._lease_until = max(self._lease_until, asked_at + seconds * USABLE_SHARE)
            self.renew_at = asked_at + seconds / 2
        else:
            self.renew_at = now() + REST_AFTER_NO_LEASE_S

    def keep(self, key: Hashable, yes: Yes, until: float, tags: Iterable[str]) -> None:
        """When it is full, the oldest answer goes. Tracking use would make every hit a write."""
        self.drop(key)
        if len(self._answers) >= self._capacity:
            self.drop(next(iter(self._answers)))
        kept = self._answers[key] = _Kept(yes, until, frozenset(tags))
        for tag in kept.tags:
            self._keys_by_tag.setdefault(tag, set()).add(key)

    def drop(self, key: Hashable) -> None:
        if kept := self._answers.pop(key, None):
            for tag in kept.tags:
                keys = self._keys_by_tag[tag]
                keys.remove(key)
                if not keys:
                    del self._keys_by_tag[tag]

    def forget(self, tags: Iterable[str]) -> None:
        for tag in tags:
            for key in list(self._keys_by_tag.get(tag, ())):
                self.drop(key)

    def forget_all(self) -> None:
        self._answers, self._keys_by_tag = OrderedDict(), {}

    def end(self) -> None:
        self._lease_until = -math.inf
        self.forget_all()


def no_memory() -> Memory:
    """Stands in while there is no connection, so that a hit need not test for one."""
    return Memory(1, lambda: None)
