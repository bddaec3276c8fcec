"""Questions under way, and who may share one.

A question that was sent before a request arrived may have been answered before a revocation that has since returned.
Its yes therefore reaches that request only through memory, which hears of revocations.
"""

import asyncio
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from ._answers import Outcome
from ._background import Background
from ._errors import Rejected, Unavailable
from ._http import Http
from ._link import Link
from ._memory import Memory
from ._metrics import Metrics
from ._questions import Question
from ._settings import Settings

MAX_FLIGHTS = 4096
# Time for sockets to close and for waiting requests to hear of it.
WINDING_UP_S = 0.1


@dataclass
class _Flight:
    task: asyncio.Task[Outcome] = field(init=False)
    is_sent: bool = False
    last_failure: str = "no node has answered"


class Flights:
    """It is used only on the library's thread."""

    def __init__(
        self, settings: Settings, metrics: Metrics, background: Background, publish: Callable[[Memory], None]
    ) -> None:
        self._settings = settings
        self._loop = background.loop
        self._http = Http(settings, background)
        self._link = Link(settings, metrics, background, self._http, publish)
        self._flights: dict[Hashable, _Flight] = {}
        self._is_closed = False

    async def answer(self, question: Question) -> tuple[Outcome, bool]:
        """One request's outcome, and whether it came from memory."""
        deadline = self._loop.time() + self._settings.deadline
        earlier = self._flights.get(question.key)
        if earlier and earlier.is_sent:
            outcome = await self._wait(earlier, deadline)
            # Not a denial, though: a permission that was granted before this request must count for it.
            if isinstance(outcome, Rejected | Unavailable):
                return outcome, False
        if self._link.current and (yes := self._link.current.memory.recall(question.key)):
            return yes, True

        # Whichever is there now is sent after this request arrived.
        flight = self._flights.get(question.key)
        if flight is None:
            if self._is_closed:
                return closed(), False
            if len(self._flights) >= MAX_FLIGHTS:
                return Unavailable("too many questions are under way", "overloaded"), False
            flight = self._flights[question.key] = _Flight()
            flight.task = self._loop.create_task(self._fly(flight, question))
        return await self._wait(flight, deadline), False

    async def release(self) -> None:
        """Releases the lease. The questions under way go on by HTTP."""
        await self._link.release()

    async def close(self) -> None:
        """Releases the lease, fails the requests that wait, and stops the loop."""
        self._is_closed = True
        try:
            for flight in self._flights.values():
                flight.task.cancel()
            await self._link.close()
            self._http.close()
            if others := asyncio.all_tasks() - {asyncio.current_task()}:
                await asyncio.wait(others, timeout=WINDING_UP_S)
        finally:
            self._loop.call_soon(self._loop.stop)

    async def _wait(self, flight: _Flight, deadline: float) -> Outcome:
        # Unlike awaiting the task, this leaves it running for the others if this request is cancelled.
        await asyncio.wait([flight.task], timeout=deadline - self._loop.time())
        if not flight.task.done():
            return self._late(flight)
        return closed() if flight.task.cancelled() else flight.task.result()

    async def _fly(self, flight: _Flight, question: Question) -> Outcome:
        try:
            async with asyncio.timeout(self._settings.deadline):
                return await self._ask(flight, question)
        except TimeoutError:
            return self._late(flight)
        except Exception as error:
            # Such as having no thread left for a DNS look-up. Its message might hold anything.
            return Unavailable(f"asking failed with {type(error).__name__}")
        finally:
            del self._flights[question.key]

    async def _ask(self, flight: _Flight, question: Question) -> Outcome:
        connection = await self._link.connection()
        flight.is_sent = True
        first, tried = None, set()
        if connection:
            index = self._link.index
            if outcome := await connection.ask(question):
                return outcome
            first = index if connection.ended_blamelessly else index + 1
            tried.add(index)
        return await self._http.ask(question, first, tried, lambda why: setattr(flight, "last_failure", why))

    def _late(self, flight: _Flight) -> Unavailable:
        return Unavailable(f"the deadline of {self._settings.deadline} s passed; {flight.last_failure}")


def closed() -> Unavailable:
    return Unavailable("the library has been closed", "closed")
