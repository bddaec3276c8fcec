"""The library's own thread, with an event loop that nothing of the application's can block, and its sockets."""

import asyncio
import concurrent.futures
import contextvars
import selectors
import socket
import sys
import threading
import weakref
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from ._errors import NodeError
from ._settings import Node

T = TypeVar("T")
_Addresses = Sequence[tuple[int, int, int, str, Any]]

# A fork waits no longer, in case the forking thread holds something that this one needs.
PARKING_PATIENCE_S = 1

# Not epoll or kqueue: a forked child would share their state in the kernel, and could take the parent's sockets out.
if sys.platform == "win32":
    from selectors import SelectSelector as _Selector
else:
    from selectors import PollSelector as _Selector


class _Parking(_Selector):
    """Lets go of a lock only while the loop waits."""

    def __init__(self, working: threading.Lock) -> None:
        super().__init__()
        self._working = working

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        self._working.release()
        try:
            return super().select(timeout)
        finally:
            self._working.acquire()


class Background:
    def __init__(self) -> None:
        self._working = threading.Lock()
        self._sockets: weakref.WeakSet[socket.socket] = weakref.WeakSet()
        self._lookups: dict[Node, asyncio.Future[_Addresses]] = {}
        self.loop = asyncio.SelectorEventLoop(_Parking(self._working))
        self.thread = threading.Thread(target=self._run, name="quorate", daemon=True)
        self.thread.start()

    def submit(self, work: Coroutine[Any, Any, T]) -> concurrent.futures.Future[T]:
        # In an empty context, or the connection would keep the context variables of the request that opened it.
        return contextvars.Context().run(asyncio.run_coroutine_threadsafe, work, self.loop)

    def call_soon(self, callback: Callable[[], object]) -> None:
        """From any thread. It does nothing once the loop has closed."""
        with suppress(RuntimeError):
            self.loop.call_soon_threadsafe(callback, context=contextvars.Context())

    def park(self) -> bool:
        """Holds the thread still for a fork, so that it is not inside OpenSSL or half way through opening a socket."""
        return self._working.acquire(timeout=PARKING_PATIENCE_S)

    def unpark(self) -> None:
        self._working.release()

    def disown(self) -> None:
        """In a forked child. Closing its copy of a socket sends nothing, and leaves it nothing to write to."""
        for inherited in list(self._sockets):
            inherited.close()

    async def dial(self, node: Node) -> socket.socket:
        """A TCP connection to the first of the node's addresses that takes one."""
        failure: Exception = NodeError("its name has no address")
        for family, kind, protocol, _, address in await self._addresses(node):
            try:
                return await self._connect(socket.socket(family, kind, protocol), address)
            except OSError as error:
                failure = error
        raise failure

    async def _connect(self, dialled: socket.socket, address: Any) -> socket.socket:  # noqa: ANN401
        self._sockets.add(dialled)
        try:
            dialled.setblocking(False)
            await self.loop.sock_connect(dialled, address)
        except BaseException:
            dialled.close()
            raise
        return dialled

    async def _addresses(self, node: Node) -> _Addresses:
        with suppress(socket.gaierror):
            return socket.getaddrinfo(node.host, node.port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)
        # Not the loop's executor, which refuses work once the main thread has ended and makes an exit wait for DNS.
        if node not in self._lookups:
            threading.Thread(target=self._look_up, args=[node], name="quorate-dns", daemon=True).start()
            self._lookups[node] = self.loop.create_future()
        return await asyncio.shield(self._lookups[node])

    def _look_up(self, node: Node) -> None:
        addresses: _Addresses = []
        with suppress(OSError):
            addresses = socket.getaddrinfo(node.host, node.port, type=socket.SOCK_STREAM)
        self.call_soon(lambda: self._lookups.pop(node).set_result(addresses))

    def _run(self) -> None:
        with self._working:
            try:
                self.loop.run_forever()
            finally:
                self.loop.close()
