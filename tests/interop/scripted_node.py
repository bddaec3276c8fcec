"""A node that says only what a story tells it to. It takes the WebSocket and the HTTP routes on one loopback port.

What a holder sends is answered by a standing order if there is one. Otherwise it is queued for a step to expect.
"""

import asyncio
import base64
import json
import re
import socket
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from http import HTTPStatus

from cluster import Json
from scripted_answers import AUDIENCE, TENANT, Tokens, answer, problem, service_token
from scripted_socket import Socket
from story import Clause
from transcript import Transcript

CLIENT_ID = "api"
CLIENT_SECRET = "secret-of-the-holder-under-test"
BASIC = base64.b64encode(f"{CLIENT_ID}:{CLIENT_SECRET}".encode()).decode()
LONG_LEASE_MS = 600_000
# Tokens whose names begin so are always valid and never keepable.
PROBE = "probe-"
REFUSALS = {400: "invalid_request", 401: "invalid_client", 403: "forbidden", 404: "not_found"}


@dataclass(frozen=True)
class Heard:
    """A message, or a POST in the form of one."""

    message: Json
    # The name of the token, if this is a question.
    token: str | None
    reply: Callable[[Json], None]
    at: float = field(default_factory=time.monotonic)


class ScriptedNode:
    def __init__(self, name: str, tokens: Tokens, transcript: Transcript) -> None:
        self.name = name
        # The standing orders. `None`, or no entry, leaves it to the steps.
        self.handshake = "accept"
        self.lease_ms: object = LONG_LEASE_MS
        self.answers: dict[tuple[str, str], Clause] = {}
        # Types of message that need no step to expect them.
        self.tolerated = {"release", "end"}

        self.sockets: list[tuple[Socket, deque[Heard]]] = []
        self.posts: deque[Heard] = deque()
        self.handshakes = 0
        self.renewals = 0
        self.probes_by_socket: set[str] = set()

        self._tokens = tokens
        self._transcript = transcript
        self._down = False
        self._server: asyncio.Server | None = None
        self._connections: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}
        # Bound until the story ends, even when down, so that the holder can never reach a stranger on this port.
        self._listener = socket.socket()
        self._listener.bind(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"

    async def listen(self) -> None:
        if not self._down:
            self._server = await asyncio.start_server(self._connected, sock=self._listener, limit=1 << 20)

    def go_down(self) -> None:
        self._down = True
        for writer in self._connections:
            writer.transport.abort()

    def has_read_everything(self) -> bool:
        return not self._connections

    def unexpected(self) -> list[Json]:
        queues = [self.posts, *(queue for _, queue in self.sockets)]
        return [heard.message for queue in queues for heard in queue if heard.message["type"] not in self.tolerated]

    async def close(self) -> None:
        self.go_down()
        (self._server or self._listener).close()
        await asyncio.gather(*self._connections.values())

    def _connected(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._down:
            writer.transport.abort()
        else:
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._connections[writer] = asyncio.create_task(self._serve(reader, writer))

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            while True:
                head = await reader.readuntil(b"\r\n\r\n")
                first, *lines = head.decode("latin-1").strip().split("\r\n")
                route = first.rsplit(" ", 1)[0]
                headers = {name.lower(): value.strip() for name, value in (line.split(":", 1) for line in lines)}
                if route == "GET /v1/lease":
                    await self._upgrade(head, headers, reader, writer)
                else:
                    self._route(route, headers, await _read_body(headers, reader), writer)
        except (asyncio.IncompleteReadError, OSError):
            pass
        except Exception as error:
            self._transcript.fault(f"{self.name} got what a real node would refuse: {error!r}")
        finally:
            writer.close()
            del self._connections[writer]
            self._transcript.note(f"{self.name} has one connection fewer")

    async def _upgrade(
        self, head: bytes, headers: dict[str, str], reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self.handshakes += 1
        self._transcript.note(f"{self.name} > GET /v1/lease ({self.handshake})")
        assert headers.get("authorization") == f"Basic {BASIC}", "wrong credentials"
        assert re.fullmatch(r"[ -~]{1,128}", headers.get("x-holder-name", "")), "a wrong X-Holder-Name"
        if self.handshake.isdigit():
            status = int(self.handshake)
            _respond(writer, status, problem(status, REFUSALS.get(status, "unavailable")))
        elif self.handshake == "accept":
            opened = Socket(self.name, writer, self._transcript)
            opened.accept(head)
            await self._converse(opened, reader)

    async def _converse(self, opened: Socket, reader: asyncio.StreamReader) -> None:
        queue: deque[Heard] = deque()
        self.sockets.append((opened, queue))
        try:
            async for message in opened.messages(reader):
                self._hear(message, "socket", queue, opened.send)
        finally:
            queue.append(Heard({"type": "end"}, None, opened.send))

    def _route(self, route: str, headers: dict[str, str], body: bytes, writer: asyncio.StreamWriter) -> None:
        def reply(message: Json) -> None:
            self._transcript.note(f"{self.name} < HTTP {message['status']} {json.dumps(message['body'])}")
            _respond(writer, message["status"], message["body"])

        bearer = headers.get("authorization", "").removeprefix("Bearer ")
        match route:
            case "POST /v1/validate":
                request = {"token": bearer, **json.loads(body)}
                self._hear({"type": "validate", "id": 0, "request": request}, "http", self.posts, reply)
            case "POST /v1/check":
                message = {"type": "check", "id": 0, "request": json.loads(body), "token": bearer}
                self._hear(message, "http", self.posts, reply)
            case "POST /v1/service-tokens" | "POST /oauth/token":
                _respond(writer, 200, service_token(CLIENT_ID))
            case "GET /.well-known/jwks.json":
                _respond(writer, 200, {"keys": []})
            case "POST /v1/audit":
                _respond(writer, 202, {})
            case _:
                raise AssertionError(route)

    def _hear(self, message: Json, way: str, queue: deque[Heard], send: Callable[[Json], None]) -> None:
        def reply(members: Json) -> None:
            send({"id": message["id"], **members})

        kind = message["type"]
        token = self._token_of(message) if kind in ("validate", "check") else None
        shown = json.dumps(message)
        if token:
            shown = shown.replace(json.dumps(self._tokens.named(token)), token)
        self._transcript.note(f"{self.name} {'>' if way == 'socket' else 'POST'} {shown}")
        self.renewals += kind == "renew"

        if kind == "renew" and self.lease_ms is not None:
            reply({"type": "lease", "ms": self.lease_ms})
        elif token and token.startswith(PROBE):
            if way == "socket":
                self.probes_by_socket.add(token)
            reply(answer("valid", token, {}))
        elif token and (order := self.answers.get((way, kind))):
            reply(answer(order.words[0], token, order.members))
        else:
            queue.append(Heard(message, token, reply))

    def _token_of(self, question: Json) -> str:
        request = question["request"]
        assert request.get("audience") == AUDIENCE, "a question without the audience of the settings"
        assert request.get("tenant") == TENANT, "a question without the tenant of the settings"
        name = self._tokens.name_of((request if question["type"] == "validate" else question)["token"])
        assert name, "a question about a token that no request brought"
        return name


async def _read_body(headers: dict[str, str], reader: asyncio.StreamReader) -> bytes:
    if headers.get("transfer-encoding") != "chunked":
        return await reader.readexactly(int(headers.get("content-length", 0)))
    body = b""
    while chunk := (await reader.readexactly(int(await reader.readuntil(b"\r\n"), 16) + 2))[:-2]:
        body += chunk
    return body


def _respond(writer: asyncio.StreamWriter, status: int, body: object) -> None:
    """A string goes as it is, so that a story can send what is not JSON."""
    content = (body if isinstance(body, str) else json.dumps(body)).encode()
    kind = "application/json" if status < 400 else "application/problem+json"
    head = f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\nContent-Type: {kind}\r\nContent-Length: {len(content)}"
    if not writer.is_closing():
        writer.write(f"{head}\r\n\r\n".encode() + content)
