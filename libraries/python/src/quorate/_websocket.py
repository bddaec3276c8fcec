"""A WebSocket that hands over each text message as it is read, and never waits to send one.

It drives the I/O-free core of `websockets`, which follows no redirect and knows of no proxy.
"""

import asyncio
import logging
from collections.abc import Mapping

from websockets.client import ClientProtocol
from websockets.frames import CloseCode, Frame, Opcode
from websockets.http11 import Response
from websockets.protocol import State
from websockets.uri import WebSocketURI

from ._answers import MAX_REPLY_BYTES
from ._errors import NodeError
from ._settings import Node

MAX_UNSENT_BYTES = 4 * 1024 * 1024
# Closing a socket with unread input resets it, which may lose what was sent last. So the node gets time to close first.
LINGER_S = 0.5

# At the level DEBUG, `websockets` logs headers and frames, which hold the secret and tokens.
_SILENT = logging.Logger("quorate.websocket", logging.CRITICAL + 1)


class WebSocket(asyncio.Protocol):
    def __init__(self, node: Node, path: str, headers: Mapping[str, str]) -> None:
        self._loop = asyncio.get_running_loop()
        # The handshake's status, which is 101 only if it succeeded, or None if no sound reply came.
        self.status: asyncio.Future[int | None] = self._loop.create_future()
        self.gone = asyncio.Event()
        self.has_ended = False
        uri = WebSocketURI(node.tls is not None, node.host, node.port, node.prefix + path, "")
        self._core = ClientProtocol(uri, max_size=MAX_REPLY_BYTES, logger=_SILENT)
        self._headers = headers
        self._fragments = bytearray()
        self._transport: asyncio.Transport | None = None

    @property
    def close_reason(self) -> str:
        """The reason in the node's close frame, if one has come."""
        return self._core.close_rcvd.reason if self._core.close_rcvd else ""

    def received(self, message: bytes) -> None:
        """Handles one message. Raising `NodeError` ends the connection."""
        raise NotImplementedError

    def ending(self, why: str) -> None:
        """Called once, while a last message may still be sent. Nothing is received after it."""
        raise NotImplementedError

    def send(self, message: bytes) -> None:
        if self._core.state is State.OPEN:
            self._core.send_text(message)
            self._flush()

    def end(self, why: str) -> None:
        if self.has_ended:
            return
        self.has_ended = True
        if not self.status.done():
            self.status.set_result(None)
        self.ending(why)
        was_open = self._core.state is State.OPEN
        if was_open:
            self._core.send_close(CloseCode.NORMAL_CLOSURE)
        self._flush()
        if self._transport:
            self._loop.call_later(LINGER_S if was_open else 0, self._transport.abort)
        else:
            self.gone.set()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        request = self._core.connect()
        request.headers.update(self._headers)
        self._core.send_request(request)
        self._flush()

    def data_received(self, data: bytes) -> None:
        self._core.receive_data(data)
        self._handle_events()

    def eof_received(self) -> None:
        # The end of a refusal's body may be marked by nothing else.
        self._core.receive_eof()
        self._handle_events()

    def connection_lost(self, error: Exception | None) -> None:
        self._transport = None
        self.end("the connection was closed")
        self.gone.set()

    def _handle_events(self) -> None:
        try:
            for event in self._core.events_received():
                if not self.has_ended:
                    self._handle(event)
            if self._core.parser_exc or self._core.handshake_exc:
                raise NodeError("it broke off, or broke the WebSocket protocol")
            if self._transport and self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
                raise NodeError("it does not read what it is sent")
        except NodeError as error:
            self.end(str(error))
        self._flush()
        if self._core.close_rcvd and self._transport:
            self._transport.close()

    def _handle(self, event: object) -> None:
        match event:
            case Response(status_code=status) if not self.status.done():
                self.status.set_result(None if status == 101 and self._core.handshake_exc else status)
            case Frame(opcode=Opcode.TEXT | Opcode.CONT):
                self._fragments += event.data
                if event.fin:
                    message, self._fragments = bytes(self._fragments), bytearray()
                    self.received(message)
            case Frame(opcode=Opcode.BINARY):
                raise NodeError("it sent a binary frame")
            case Frame(opcode=Opcode.CLOSE):
                raise NodeError(f"it closed the connection with {self._core.close_rcvd!s:.80}")

    def _flush(self) -> None:
        data = b"".join(self._core.data_to_send())
        if data and self._transport and not self._transport.is_closing():
            self._transport.write(data)
