"""Which node the lease socket goes to, and when one is tried. Everything here is started by use, never by a timer."""

import asyncio
import random
from collections.abc import Callable

from ._background import Background
from ._connection import Connection
from ._errors import NodeError, describe
from ._http import Http
from ._memory import Memory, no_memory
from ._metrics import Event, Metrics, log
from ._settings import Settings

REST_AFTER_FAILURE_S = 1
REST_AFTER_REFUSAL_S = 30
MOVE_BACK_INTERVAL_S = 60
# How long questions wait for a socket after the last round gave none. HTTP may well be working.
DOUBTFUL_WAIT_S = 0.25
# A node is given up a little before the questions that wait for it leave, so that they do not go to it by HTTP.
SHARE_OF_TIMEOUT = 0.9


class Link:
    def __init__(
        self,
        settings: Settings,
        metrics: Metrics,
        background: Background,
        http: Http,
        publish: Callable[[Memory], None],
    ) -> None:
        self._settings = settings
        self._metrics = metrics
        self._background = background
        self._loop = background.loop
        self._http = http
        self._publish = publish
        self.current: Connection | None = None
        # The current connection's node, or else the one to try first.
        self.index = 0
        self._dialling: asyncio.Task[None] | None = None
        self._wait_until = self._rest_until = self._move_back_at = 0.0
        self._is_doubtful = self._has_warned = self._is_closed = False

    async def connection(self) -> Connection | None:
        """`None` if the question must go by HTTP."""
        if self._settings.authorization is None:
            self._warn_once("no client_id was given")
        elif self.current is None:
            if self._dialling is None and self._loop.time() >= self._rest_until:
                wait = min(self._settings.timeout, DOUBTFUL_WAIT_S) if self._is_doubtful else self._settings.timeout
                self._wait_until = self._loop.time() + wait
                self._start(self._loop.create_task(self._go_round()))
            if self._dialling and (wait := self._wait_until - self._loop.time()) > 0:
                await asyncio.wait([self._dialling], timeout=wait)
        return self.current

    async def close(self) -> None:
        self._is_closed = True
        await self.release()

    async def release(self) -> None:
        """Gives up the socket and its lease. The next question opens another, to the same node."""
        if self._dialling:
            self._dialling.cancel()
        if connection := self.current:
            self._set_current(None)
            await connection.release()

    def _start(self, dialling: asyncio.Task[None]) -> None:
        self._dialling = dialling
        dialling.add_done_callback(lambda _: setattr(self, "_dialling", None))

    async def _go_round(self) -> None:
        count, first, statuses = len(self._settings.nodes), self.index, []
        for index in ((first + step) % count for step in range(count)):
            status = await self._dial(index)
            if status == 101:
                return
            if status in (400, 401, 403):
                self._rest(REST_AFTER_REFUSAL_S)
                self._warn_once(f"a node answered {status}; check the client's credentials and its permission `lease`")
                return
            if status != 404:
                self._http.pass_over(index)
            statuses.append(status)
        if set(statuses) == {404}:
            self._rest(REST_AFTER_REFUSAL_S)
            self._warn_once("no node offers leases")
        else:
            self._rest(REST_AFTER_FAILURE_S * random.uniform(0.75, 1.25))

    def _consider_moving_back(self) -> None:
        if self.index > 0 and not (self._dialling or self._is_closed) and self._loop.time() >= self._move_back_at:
            self._move_back_at = self._loop.time() + MOVE_BACK_INTERVAL_S * random.uniform(0.9, 1.1)
            self._start(self._loop.create_task(self._move_back()))

    async def _move_back(self) -> None:
        for index in range(self.index):
            if await self._dial(index) == 101:
                return

    async def _dial(self, index: int) -> int | None:
        """The status of the handshake, if there was one. With 101, the new connection is the current one."""
        node = self._settings.nodes[index]
        connection = Connection(
            node, self._settings, self._metrics, self._background, self._consider_moving_back, self._ended
        )
        status = None
        try:
            async with asyncio.timeout(self._settings.timeout * SHARE_OF_TIMEOUT):
                dialled = await self._background.dial(node)
                await self._loop.create_connection(
                    lambda: connection, sock=dialled, ssl=node.tls, server_hostname=node.tls_name
                )
                status = await connection.status
            if status == 101 and connection.has_ended:
                status = None
            if status != 101:
                raise NodeError(f"it answered {status}" if status else "it broke off the handshake")
            self._adopt(connection, index)
        except (OSError, NodeError) as error:
            log.info("no lease socket to %s: %s", node.url, describe(error))
            self._metrics.report(Event("connection", "refused" if status else "failed", node.url))
        finally:
            if connection is not self.current:
                connection.end("it was not opened")
        return status

    def _adopt(self, connection: Connection, index: int) -> None:
        earlier = self.current
        self._set_current(connection)
        if earlier:
            earlier.end("a preferred node is back")
        self.index, self._is_doubtful = index, False
        self._move_back_at = self._loop.time() + MOVE_BACK_INTERVAL_S
        self._http.prefer(index)
        log.info("opened a lease socket to %s", connection.node.url)
        self._metrics.report(Event("connection", "opened", connection.node.url))

    def _ended(self, connection: Connection, why: str) -> None:
        if connection is self.current:
            self._set_current(None)
            if not connection.ended_blamelessly:
                self.index = (self.index + 1) % len(self._settings.nodes)
            self._http.prefer(self.index)
            log.info("lost the lease socket to %s: %s", connection.node.url, why)
            self._metrics.report(Event("connection", "lost", connection.node.url))

    def _set_current(self, connection: Connection | None) -> None:
        self.current = connection
        self._publish(connection.memory if connection else no_memory())

    def _rest(self, seconds: float) -> None:
        self._rest_until = self._loop.time() + seconds
        self._is_doubtful = True

    def _warn_once(self, why: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            log.warning("Quorate holds no lease, and asks a node about every request: %s", why)
