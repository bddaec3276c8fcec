"""The lease protocol on one socket, as docs/reference/lease-protocol.md gives it.

Each message is handled to the end before the next is read, since no handler waits for anything.
"""

import asyncio
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeGuard

from ._answers import Outcome, Yes, interpret, is_failure, json_object
from ._background import Background
from ._clock import now
from ._errors import NodeError
from ._memory import Memory
from ._metrics import Event, Metrics
from ._questions import Question, encode
from ._settings import Node, Settings
from ._websocket import WebSocket

# The node's limits.
MAX_MESSAGE_BYTES = 128 * 1024
MAX_QUESTIONS = 256
MAX_QUESTION_BYTES = 1024 * 1024
# Of a question and its answer together. It has room for the longest token that a node takes by default.
MAX_KEPT_BYTES = 20 * 1024


class _Asked(NamedTuple):
    question: Question
    size: int
    at: float
    timer: asyncio.TimerHandle
    outcome: asyncio.Future[Outcome | None]


class _Renewal(NamedTuple):
    id: int
    at: float
    timer: asyncio.TimerHandle


class Connection(WebSocket):
    def __init__(
        self,
        node: Node,
        settings: Settings,
        metrics: Metrics,
        background: Background,
        on_use: Callable[[], None],
        on_end: Callable[["Connection", str], None],
    ) -> None:
        headers = {"Authorization": settings.authorization or "", "X-Holder-Name": settings.holder_name()}
        super().__init__(node, "/v1/lease", headers)
        self.node = node
        self.memory = Memory(settings.max_answers, lambda: background.call_soon(self._renew))
        self._settings = settings
        self._metrics = metrics
        self._on_use = on_use
        self._on_end = on_end
        self._ids = itertools.count(1)
        self._asked: dict[int, _Asked] = {}
        self._asked_bytes = 0
        self._renewal: _Renewal | None = None
        self._is_released = False

    @property
    def ended_blamelessly(self) -> bool:
        """Whether it ended through no fault of its node, which is then still the one to try first."""
        return self._is_released or self.close_reason.startswith("client_changed")

    async def release(self) -> None:
        """Ends it, and waits until the node has had time to read the release."""
        self._is_released = True
        self.end("its lease was released")
        await self.gone.wait()

    async def ask(self, question: Question) -> Outcome | None:
        """`None` if it must be asked by HTTP."""
        if now() >= self.memory.renew_at:
            self._renew()
        message_id = next(self._ids)
        message = question.message(message_id)
        room = min(MAX_MESSAGE_BYTES, MAX_QUESTION_BYTES - self._asked_bytes)
        if self.has_ended or len(message) > room or len(self._asked) >= MAX_QUESTIONS:
            return None
        asked = _Asked(question, len(message), now(), self._time_limit(), self._loop.create_future())
        self._asked[message_id] = asked
        self._asked_bytes += asked.size
        self.send(message)
        return await asyncio.shield(asked.outcome)

    def received(self, message: bytes) -> None:
        members = json_object(message)
        if members is None or not isinstance(members.get("type"), str):
            raise NodeError("it sent something that is not a message")
        match members["type"]:
            case "lease":
                self._lease(members)
            case "answer":
                self._answer(members, len(message))
            case "forget":
                self._forget(members)

    def ending(self, why: str) -> None:
        # In this order: a node that has the release waits for this holder no longer.
        self.memory.end()
        self.send(b'{"type":"release"}')
        if self._renewal:
            self._renewal.timer.cancel()
        for message_id in list(self._asked):
            self._settle(message_id, None)
        self._on_end(self, why)

    def _renew(self) -> None:
        if self._renewal or self.has_ended:
            return
        self.memory.renew_at = math.inf
        self._renewal = _Renewal(next(self._ids), now(), self._time_limit())
        self.send(encode({"type": "renew", "id": self._renewal.id}))
        self._on_use()

    def _lease(self, members: dict[str, Any]) -> None:
        renewal, ms = self._renewal, members.get("ms")
        if not _is_count(ms):
            raise NodeError("it sent a malformed lease")
        if renewal and _is_count(members.get("id")) and members["id"] == renewal.id:
            renewal.timer.cancel()
            self._renewal = None
            self.memory.extend_lease(renewal.at, ms / 1000)
            self._metrics.report(Event("lease", "granted" if ms else "withheld", self.node.url))

    def _answer(self, members: dict[str, Any], size: int) -> None:
        message_id, status, body = members.get("id"), members.get("status"), members.get("body")
        keep_ms, tags = members.get("keep_ms", 0), members.get("tags")
        if not (_is_count(message_id) and _is_count(status) and _is_count(keep_ms)) or (keep_ms and not _is_tags(tags)):
            raise NodeError("it sent a malformed answer")
        if (asked := self._asked.get(message_id)) is None:
            return
        if is_failure(status):
            if status != 429 and not (status == 503 and isinstance(body, dict) and body.get("code") == "overloaded"):
                raise NodeError(f"it answered {status}")
            self._settle(message_id, None)
            return
        outcome = interpret(asked.question, status, body, self._settings.issuer)
        is_keepable = keep_ms and not asked.question.has_proof and asked.size + size <= MAX_KEPT_BYTES
        if isinstance(outcome, Yes) and is_keepable:
            self.memory.keep(asked.question.key, outcome, asked.at + keep_ms / 1000, members["tags"])
        else:
            self.memory.drop(asked.question.key)
        self._settle(message_id, outcome)

    def _forget(self, members: dict[str, Any]) -> None:
        message_id = members.get("id")
        if not (type(message_id) is int or (isinstance(message_id, str) and message_id.isprintable())):
            raise NodeError("it sent a malformed forget")
        # A later release may have other ways to say what to forget.
        everything = bool(members.get("all")) or not _is_tags(members.get("tags"))
        if everything:
            self.memory.forget_all()
        else:
            self.memory.forget(members["tags"])
        self.send(encode({"type": "forgot", "id": message_id}))
        self._metrics.report(Event("forget", "all" if everything else "tags", self.node.url))

    def _settle(self, message_id: int, outcome: Outcome | None) -> None:
        asked = self._asked.pop(message_id)
        self._asked_bytes -= asked.size
        asked.timer.cancel()
        asked.outcome.set_result(outcome)

    def _time_limit(self) -> asyncio.TimerHandle:
        return self._loop.call_later(self._settings.timeout, self.end, "it did not answer in time")


def _is_count(value: object) -> TypeGuard[int]:
    return type(value) is int and 0 <= value < 2**64


def _is_tags(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(tag, str) for tag in value)
