"""Plays a story: its steps drive one holder and three scripted nodes, and say what each must hear."""

import asyncio
import itertools
import json
import re
import time
from collections import deque

from cluster import Json
from holder_program import Holder, Program
from scripted_answers import AUDIENCE, TENANT, Tokens, answer
from scripted_node import BASIC, CLIENT_ID, CLIENT_SECRET, PROBE, Heard, ScriptedNode
from story import Clause, Step, Story
from transcript import PATIENCE_S, Transcript

# Longer than any step waits, so that a slow machine cannot make the holder give up.
NO_TIMEOUT_MS = 120_000
PROBE_INTERVAL_S = 0.02
# A shorter token could be in a log by chance.
MIN_SECRET_LENGTH = 16


class WronglyAdmitted(AssertionError):
    """No slowness excuses it."""


async def play(story: Story, program: Program) -> None:
    """A short timeout can pass merely because the machine is slow, so then the story is played with the next one."""
    *earlier, last = story.timeouts or [NO_TIMEOUT_MS]
    for timeout_ms in earlier:
        try:
            return await Conversation(program, timeout_ms).play(story)
        except WronglyAdmitted:
            raise
        except AssertionError as failure:
            print(f"With a timeout of {timeout_ms} ms: {failure}")
    await Conversation(program, last).play(story)


class Conversation:
    def __init__(self, program: Program, timeout_ms: int) -> None:
        self._program = program
        self._transcript = Transcript()
        self._tokens = Tokens()
        self._nodes = [ScriptedNode(name, self._tokens, self._transcript) for name in ("n1", "n2", "n3")]
        self._settings: Json = {
            "nodes": [node.url for node in self._nodes],
            "client_id": CLIENT_ID,
            "client_secret": CLIENT_SECRET,
            "audience": AUDIENCE,
            "tenant": TENANT,
            "timeout_ms": timeout_ms,
            "deadline_ms": timeout_ms * 3,
        }
        self._holder: Holder | None = None
        self._first_request_at: float | None = None
        self._labels: dict[str, Heard] = {}
        self._subjects: dict[int, str] = {}
        # Above any number that a story gives a request.
        self._numbers = itertools.count(10_000)

    async def play(self, story: Story) -> None:
        place = story.name
        try:
            for step in story.steps:
                place = f"{step.place}: {step.text}"
                await self._take(step)
            place = f"{story.name}, at its end"
            await self._end()
            self._check_the_whole(await self._launched())
        except AssertionError as failure:
            raise type(failure)(f"{place}\n{failure}\n\n{self._transcript}") from None
        finally:
            if self._holder:
                await self._holder.kill()
            for node in self._nodes:
                await node.close()

    async def _take(self, step: Step) -> None:
        members = step.clause.members
        match step.clause.words:
            case ["set"]:
                assert self._holder is None, "settings come before the first request"
                settings = self._settings | members
                self._settings = {name: value for name, value in settings.items() if value is not None}
            case ["token", name]:
                self._tokens.by_name[name] = members["text"] * members.get("times", 1) + members.get("then", "")
            case ["start", numbers, token]:
                for offset, number in enumerate(_range(numbers)):
                    await self._start(number, token.replace("#", str(offset)), members)
            case ["finish", numbers] if step.result:
                await self._finish(_range(numbers), step.result)
            case ["ask", token] if step.result:
                check = {name: value for name, value in members.items() if name != "times"}
                for number in itertools.islice(self._numbers, members.get("times", 1)):
                    await self._start(number, token, check)
                    await self._finish([number], step.result)
            case ["wait", ms, *since]:
                await self._launched()
                began = self._labels[since[1]].at if since else time.monotonic()
                await asyncio.sleep(began + int(ms) / 1000 - time.monotonic())
            case ["reach", name]:
                await self._reach(name)
            case ["end"]:
                await self._end()
            case ["warnings", count]:
                await self._end()
                warnings = [line for line in (await self._launched()).log if re.search(r"\blease", line, re.IGNORECASE)]
                assert len(warnings) == int(count), f"it warned {len(warnings)} times"
            case [name, ">" | "POST" as way, *words]:
                [node] = self._called(name)
                await self._expect(node, way, Clause(words, members))
            case [name, "<", *words]:
                [node] = self._called(name)
                self._send(node, Clause(words, members))
            case [name, *words]:
                for node in self._called(name):
                    self._order(node, Clause(words, members))

    def _called(self, name: str) -> list[ScriptedNode]:
        nodes = [node for node in self._nodes if name in (node.name, "all", "any")]
        assert nodes, "there is no such step"
        return nodes

    async def _launched(self) -> Holder:
        if self._holder is None:
            for node in self._nodes:
                await node.listen()
            self._holder = await Holder.spawn(self._program, self._settings, self._transcript)
            await self._holder.ready()
        return self._holder

    async def _start(self, number: int, token: str, check: Json) -> None:
        holder = await self._launched()
        self._first_request_at = self._first_request_at or time.monotonic()
        self._subjects[number] = token
        self._transcript.note(f"stdin  {number} {token} {check or ''}")
        if "padding" in check:
            check = dict(check)
            check["resource"] += "x" * check.pop("padding")
        holder.start({"id": number, "token": self._tokens.named(token), **({"check": check} if check else {})})

    async def _finish(self, numbers: list[int], result: Clause) -> None:
        holder = await self._launched()
        members = dict(result.members)
        most_admitted = members.pop("most_ok", len(numbers))
        admitted = 0
        for number in numbers:
            reply = await holder.reply(number)
            if reply["outcome"] == "ok" and "ok" not in result.words:
                raise WronglyAdmitted(f"the reply was {reply}")
            assert reply["outcome"] in result.words, f"the reply was {reply}"
            assert _has(reply, members), f"the reply was {reply}"
            if reply["outcome"] == "ok":
                admitted += 1
                assert reply["subject"] == self._subjects[number], f"another token's subject: {reply}"
        assert admitted <= most_admitted, f"{admitted} were admitted"

    async def _reach(self, name: str) -> None:
        """A holder may open its next socket at once or on demand, and may ask by HTTP meanwhile."""
        deadline = time.monotonic() + PATIENCE_S
        for number in self._numbers:
            await self._start(number, probe := f"{PROBE}{number}", {})
            await (await self._launched()).reply(number)
            if any(probe in node.probes_by_socket for node in self._called(name)):
                return
            assert time.monotonic() < deadline, "no question came on a socket to that node"
            await asyncio.sleep(PROBE_INTERVAL_S)

    async def _expect(self, node: ScriptedNode, way: str, expected: Clause) -> None:
        def queue() -> deque[Heard] | None:
            if way == "POST":
                return node.posts
            return node.sockets[-1][1] if node.sockets else None

        heard = (await self._transcript.until(queue, "that message")).popleft()
        kind, *words = expected.words
        fits = heard.message["type"] == kind
        match kind, words:
            case "validate" | "check", [label, token]:
                fits = fits and heard.token == token and _has(heard.message["request"], expected.members)
                self._labels[label] = heard
            case "renew", [label]:
                self._labels[label] = heard
            case _, []:
                fits = fits and _has(heard.message, expected.members)
            case _:
                raise AssertionError("there is no such step")
        assert fits, f"the next message was {heard.message['type']} {heard.token or heard.message}"

    def _send(self, node: ScriptedNode, said: Clause) -> None:
        members = dict(said.members)
        if padding := members.pop("padding", 0):
            members["padding"] = "x" * padding
        match said.words:
            case ["answer", label, verdict]:
                question = self._labels[label]
                question.reply(answer(verdict, question.token or "", members))
            case ["lease", label]:
                self._labels[label].reply({"type": "lease", **members})
            case ["text", text]:
                node.sockets[-1][0].send_text(text.encode())
            case ["bytes", digits]:
                node.sockets[-1][0].send_text(bytes.fromhex(digits))
            case ["binary", text]:
                node.sockets[-1][0].send_binary(text.encode())
            case ["fragments", kind]:
                node.sockets[-1][0].send_fragments({"type": kind, **members})
            case ["ping"]:
                node.sockets[-1][0].ping(members["id"])
            case ["close", code, reason]:
                node.sockets[-1][0].close(int(code), reason)
            case ["cut"]:
                node.sockets[-1][0].cut()
            case [kind]:
                node.sockets[-1][0].send({"type": kind, **members})
            case _:
                raise AssertionError("there is no such step")

    def _order(self, node: ScriptedNode, order: Clause) -> None:
        members = dict(order.members)
        match order.words:
            case ["handshake", how] if how in ("accept", "hang") or how.isdigit():
                node.handshake = how
            case ["grants", "stepwise"]:
                node.lease_ms = None
            case ["grants"]:
                node.lease_ms = members["ms"]
            case ["validates" | "checks" as verb, verdict]:
                ways = [members.pop("by")] if "by" in members else ["socket", "http"]
                for key in itertools.product(ways, [verb.removesuffix("s")]):
                    node.answers[key] = Clause([verdict], members)
                    if verdict == "stepwise":
                        del node.answers[key]
            case ["down"]:
                node.go_down()
            case ["tolerates", kind]:
                node.tolerated.add(kind)
            case ["unvisited"]:
                assert node.handshakes == 0, f"it has asked {node.name} for a socket"
            case ["renewed"] if self._first_request_at:
                allowed = 1 + (time.monotonic() - self._first_request_at) * 1000 / members["once_in_ms"]
                assert node.renewals <= allowed, f"it renewed {node.renewals} times"
            case _:
                raise AssertionError("there is no such step")

    async def _end(self) -> None:
        await (await self._launched()).end()
        for node in self._nodes:
            await self._transcript.until(node.has_read_everything, "its connections to end")

    def _check_the_whole(self, holder: Holder) -> None:
        for node in self._nodes:
            assert not node.unexpected(), f"no step expected that {node.name} would get {node.unexpected()}"[:1000]
        log = "\n".join(holder.log)
        secrets = {"the secret": CLIENT_SECRET, "the credentials": BASIC.rstrip("="), **self._tokens.by_name}
        for name, secret in secrets.items():
            # The end of a token is its signature, which is the part worth stealing.
            assert len(secret) < MIN_SECRET_LENGTH or secret[-MIN_SECRET_LENGTH:] not in log, f"it logged {name}"


def _range(text: str) -> list[int]:
    first, _, last = text.partition("-")
    return list(range(int(first), int(last or first) + 1))


def _has(message: Json, members: Json) -> bool:
    """Compared as JSON, since to Python 1 is both 1.0 and True."""
    return all(json.dumps(message.get(name)) == json.dumps(value) for name, value in members.items())
