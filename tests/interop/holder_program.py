"""A library's program from tests/holders, driven through its standard input and output."""

import asyncio
import json
import os
from asyncio.subprocess import PIPE, Process
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from cluster import Json
from transcript import Transcript


@dataclass(frozen=True)
class Program:
    command: list[str]
    settings: Json = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=dict)


class Holder:
    def __init__(self, process: Process, transcript: Transcript) -> None:
        self.log: list[str] = []
        self._process = process
        self._transcript = transcript
        self._ready = False
        self._ending = False
        self._exited = False
        self._replies: dict[int, Json] = {}
        self._watching = asyncio.create_task(self._watch())

    @classmethod
    async def spawn(cls, program: Program, settings: Json, transcript: Transcript) -> "Holder":
        argument = json.dumps({**settings, **program.settings})
        environment = {**os.environ, "no_proxy": "*", **program.environment}
        process = await asyncio.create_subprocess_exec(
            *program.command, argument, env=environment, stdin=PIPE, stdout=PIPE, stderr=PIPE, limit=1 << 22
        )
        return cls(process, transcript)

    async def ready(self) -> None:
        await self._transcript.until(lambda: self._ready, "the program to be ready")

    def start(self, request: Json) -> None:
        assert self._process.stdin
        self._process.stdin.write(json.dumps(request).encode() + b"\n")

    async def reply(self, number: int) -> Json:
        return await self._transcript.until(lambda: self._replies.get(number), f"the end of request {number}")

    async def end(self) -> None:
        assert self._process.stdin
        self._ending = True
        self._process.stdin.close()
        await self._transcript.until(lambda: self._exited, "the program to exit")

    async def kill(self) -> None:
        self._ending = True
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                self._process.kill()
        await self._watching

    async def _watch(self) -> None:
        await asyncio.gather(self._read_replies(), self._read_log())
        status = await self._process.wait()
        self._exited = True
        if status or not self._ending:
            self._transcript.fault(f"the program exited with status {status}")
        self._transcript.note("the program has exited")

    async def _read_replies(self) -> None:
        assert self._process.stdout
        async for line in self._process.stdout:
            self._transcript.note(f"stdout {line.decode(errors='replace').rstrip()}")
            try:
                reply = json.loads(line)
                if reply.get("ready"):
                    self._ready = True
                else:
                    self._replies[reply["id"]] = reply
            except (ValueError, KeyError, AttributeError):
                self._transcript.fault("the program printed what is not a reply")

    async def _read_log(self) -> None:
        assert self._process.stderr
        async for line in self._process.stderr:
            self.log.append(line.decode(errors="replace").rstrip())
            self._transcript.note(f"stderr {self.log[-1]}")
