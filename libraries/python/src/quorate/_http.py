"""Asking by HTTP, from node to node, when the lease socket cannot be used. Nothing learned this way is kept."""

import asyncio
import itertools
import random
from collections.abc import Callable

import h11

from ._answers import MAX_REPLY_BYTES, Outcome, interpret, is_failure, json_object
from ._background import Background
from ._errors import NodeError, Rejected, Unavailable, describe
from ._questions import Question
from ._settings import Node, Settings

MAX_CONNECTIONS_TO_A_NODE = 32
FIRST_PAUSE_S = 0.1
LONGEST_PAUSE_S = 1
# When nothing listens at any address, holding each request until the deadline would only use up the server's threads.
ROUNDS_WHILE_ALL_REFUSE = 3


class Http:
    def __init__(self, settings: Settings, background: Background) -> None:
        self._settings = settings
        self._pools = [_Pool(node, background) for node in settings.nodes]
        self._first = 0

    def prefer(self, index: int) -> None:
        self._first = index

    def pass_over(self, index: int) -> None:
        if self._first == index:
            self._first = (index + 1) % len(self._pools)

    async def ask(self, question: Question, first: int | None, tried: set[int], note: Callable[[str], None]) -> Outcome:
        """Goes round the nodes until one answers, and tells `note` of each failure. The caller sets the deadline.

        `tried` has the nodes that may have had the question already.
        """
        count, pause = len(self._pools), FIRST_PAUSE_S
        first = self._first if first is None else first
        for rounds in itertools.count(1):
            all_refuse = True
            for index in ((first + step) % count for step in range(count)):
                try:
                    async with asyncio.timeout(self._settings.timeout):
                        status, body = await self._pools[index].post(question)
                    if is_failure(status):
                        raise NodeError(f"it answered {status}")
                except (OSError, NodeError, h11.ProtocolError) as error:
                    note(failure := f"{self._settings.nodes[index].url}: {describe(error)}")
                    all_refuse &= isinstance(error, ConnectionRefusedError)
                    self.pass_over(index)
                    tried.add(index)
                    continue
                outcome = interpret(question, status, json_object(body), self._settings.issuer)
                if not (index in tried and _may_be_own_replay(question, outcome)):
                    return outcome
                note(failure := f"{self._settings.nodes[index].url}: it may have used up the proof in an earlier try")
                if len(tried) == count:
                    return Unavailable(failure)
                all_refuse = False
            if all_refuse and rounds >= ROUNDS_WHILE_ALL_REFUSE:
                break
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, LONGEST_PAUSE_S)
        return Unavailable(failure)

    def close(self) -> None:
        for pool in self._pools:
            pool.close()


def _may_be_own_replay(question: Question, outcome: Outcome) -> bool:
    """From a node that is asked a second time, this refusal says nothing about the caller."""
    return question.has_proof and isinstance(outcome, Rejected) and outcome.code == "invalid_dpop_proof"


class _Stream:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._parser = h11.Connection(h11.CLIENT)

    async def exchange(self, head: h11.Request, body: bytes) -> tuple[int, bytes]:
        if self._writer.is_closing():
            raise ConnectionResetError("it closed the connection")
        parts = (self._parser.send(head), self._parser.send(h11.Data(body)), self._parser.send(h11.EndOfMessage()))
        self._writer.write(b"".join(parts))
        status, reply = 0, bytearray()
        while not isinstance(event := self._parser.next_event(), h11.EndOfMessage):
            if event is h11.NEED_DATA:
                data = await self._reader.read(64 * 1024)
                if not data and not status:
                    raise ConnectionResetError("it closed the connection")
                self._parser.receive_data(data)
            elif isinstance(event, h11.Response):
                status = event.status_code
            elif isinstance(event, h11.Data) and len(reply) + len(event.data) <= MAX_REPLY_BYTES:
                reply += event.data
            else:
                raise NodeError("its reply is too long, or is not one that was asked for")
        return status, bytes(reply)

    def prepare_for_reuse(self) -> bool:
        # Bytes past the end of a reply would be taken for the answer about someone else's token.
        if self._parser.their_state is not h11.DONE or self._parser.trailing_data[0]:
            return False
        self._parser.start_next_cycle()
        return True

    def close(self) -> None:
        self._writer.transport.abort()


class _Pool:
    """The connections to one node."""

    def __init__(self, node: Node, background: Background) -> None:
        self._node = node
        self._background = background
        self._idle: list[_Stream] = []
        self._slots = asyncio.Semaphore(MAX_CONNECTIONS_TO_A_NODE)

    async def post(self, question: Question) -> tuple[int, bytes]:
        async with self._slots:
            if self._idle:
                try:
                    return await self._post_on(self._idle.pop(), question)
                except ConnectionError:
                    # The node closed it for being idle. The others have been idle for longer.
                    self.close()
            node, dialled = self._node, await self._background.dial(self._node)
            streams = await asyncio.open_connection(sock=dialled, ssl=node.tls, server_hostname=node.tls_name)
            return await self._post_on(_Stream(*streams), question)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    async def _post_on(self, stream: _Stream, question: Question) -> tuple[int, bytes]:
        reusable = False
        try:
            reply = await stream.exchange(self._head(question), question.request)
            reusable = stream.prepare_for_reuse()
            return reply
        finally:
            if reusable:
                self._idle.append(stream)
            else:
                stream.close()

    def _head(self, question: Question) -> h11.Request:
        headers = [
            ("Host", self._node.authority),
            ("Content-Type", "application/json"),
            ("Content-Length", str(len(question.request))),
        ]
        if question.kind == "check":
            headers.append(("Authorization", f"Bearer {question.token}"))
        if question.correlation_id:
            headers.append(("X-Correlation-ID", question.correlation_id))
        return h11.Request(method="POST", target=f"{self._node.prefix}/v1/{question.kind}", headers=headers)
