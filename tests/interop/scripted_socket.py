"""A scripted node's end of one WebSocket. It knows frames, and nothing of what the messages mean."""

import asyncio
import json
from collections.abc import AsyncIterator

from websockets.frames import Frame, Opcode
from websockets.http11 import Request
from websockets.protocol import State
from websockets.server import ServerProtocol

from cluster import Json
from transcript import Transcript

MAX_MESSAGE_BYTES = 128 * 1024


class Socket:
    def __init__(self, node: str, writer: asyncio.StreamWriter, transcript: Transcript) -> None:
        self._node = node
        self._writer = writer
        self._transcript = transcript
        self._protocol = ServerProtocol(max_size=MAX_MESSAGE_BYTES)

    def accept(self, head: bytes) -> None:
        self._protocol.receive_data(head)
        [request] = self._protocol.events_received()
        assert isinstance(request, Request)
        response = self._protocol.accept(request)
        assert response.status_code == 101, f"a wrong handshake: {self._protocol.handshake_exc}"
        self._protocol.send_response(response)
        self._flush()

    async def messages(self, reader: asyncio.StreamReader) -> AsyncIterator[Json]:
        """A pong comes as a message too."""
        text = b""
        while data := await reader.read(1 << 16):
            self._protocol.receive_data(data)
            assert self._protocol.parser_exc is None, f"a wrong frame: {self._protocol.parser_exc}"
            for frame in self._protocol.events_received():
                assert isinstance(frame, Frame)
                assert frame.opcode is not Opcode.BINARY, "a binary frame"
                if frame.opcode is Opcode.PONG:
                    yield {"type": "pong", "id": bytes(frame.data).decode()}
                elif frame.opcode in (Opcode.TEXT, Opcode.CONT):
                    text += frame.data
                    if frame.fin:
                        yield json.loads(text.decode())
                        text = b""
            self._flush()

    def send(self, message: Json) -> None:
        self.send_text(json.dumps(message, ensure_ascii=False).encode())

    def send_text(self, text: bytes) -> None:
        if self._may_send(text.decode(errors="replace")):
            self._protocol.send_text(text)

    def send_fragments(self, message: Json) -> None:
        """One frame for each byte, so that every character of several bytes is split."""
        text = json.dumps(message, ensure_ascii=False).encode()
        if self._may_send(f"in fragments {text.decode()}"):
            self._protocol.send_text(text[:1], fin=False)
            for at in range(1, len(text)):
                self._protocol.send_continuation(text[at : at + 1], fin=at == len(text) - 1)

    def send_binary(self, data: bytes) -> None:
        if self._may_send(f"binary {data!r}"):
            self._protocol.send_binary(data)

    def ping(self, text: str) -> None:
        if self._may_send(f"ping {text}"):
            self._protocol.send_ping(text.encode())

    def close(self, code: int, reason: str) -> None:
        if self._may_send(f"close {code} {reason}"):
            self._protocol.send_close(code, reason)

    def cut(self) -> None:
        self._transcript.note(f"{self._node} cuts the connection")
        self._writer.transport.abort()

    def _may_send(self, what: str) -> bool:
        is_open = self._protocol.state is State.OPEN and not self._writer.is_closing()
        self._transcript.note(f"{self._node} < {what}" if is_open else f"{self._node} is too late to send {what}")
        # Put off, so that the frames of consecutive steps reach the holder in one read.
        asyncio.get_running_loop().call_soon(self._flush)
        return is_open

    def _flush(self) -> None:
        chunks = self._protocol.data_to_send()
        if not self._writer.is_closing():
            self._writer.write(b"".join(chunks))
            # An empty chunk asks for the end of the stream.
            if b"" in chunks:
                self._writer.close()
