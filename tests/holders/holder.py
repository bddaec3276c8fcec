"""The Python library behind standard input and output. README.md gives the lines that it reads and prints."""

import asyncio
import json
import logging
import math
import os
import sys
import threading
from typing import Any

from quorate import AsyncQuorate, AsyncUser, Denied, Quorate, QuorateError, Rejected, User, _memory

Json = dict[str, Any]

printing = threading.Lock()


def say(line: Json) -> None:
    with printing:
        print(json.dumps(line), flush=True)


def reply(request: Json, outcome: User | AsyncUser | QuorateError) -> None:
    if isinstance(outcome, User | AsyncUser):
        say({"id": request["id"], "outcome": "ok", "subject": outcome.subject, "kept": outcome.kept})
    elif isinstance(outcome, Rejected | Denied):
        say({"id": request["id"], "outcome": type(outcome).__name__.lower(), "code": outcome.code})
    else:
        say({"id": request["id"], "outcome": "unavailable"})


def serve_with_threads(options: Json) -> None:
    def handle(request: Json) -> None:
        try:
            user = quorate.authenticate(request["token"])
            if check := request.get("check"):
                (user.require_role if "role" in check else user.require)(**check)
            reply(request, user)
        except QuorateError as error:
            reply(request, error)

    with Quorate(**options) as quorate:
        say({"ready": True})
        for line in sys.stdin.buffer:
            threading.Thread(target=handle, args=[json.loads(line)]).start()


async def serve_with_asyncio(options: Json) -> None:
    async def handle(request: Json) -> None:
        try:
            user = await quorate.authenticate(request["token"])
            if check := request.get("check"):
                await (user.require_role(**check) if "role" in check else user.require(**check))
            reply(request, user)
        except QuorateError as error:
            reply(request, error)

    def read() -> None:
        for line in sys.stdin.buffer:
            loop.call_soon_threadsafe(requests.create_task, handle(json.loads(line)))

    loop = asyncio.get_running_loop()
    async with asyncio.TaskGroup() as requests, AsyncQuorate(**options) as quorate:
        say({"ready": True})
        await asyncio.to_thread(read)


def main() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s %(message)s")
    if os.environ.get("SABOTAGE") == "skip-lease-check":
        # For `chaos/run prove`: it goes on answering from memory when its lease has run out.
        _memory.USABLE_SHARE = math.inf
    options = json.loads(sys.argv[1])
    for name in ("timeout", "deadline"):
        if f"{name}_ms" in options:
            options[name] = options.pop(f"{name}_ms") / 1000
    if options.pop("asyncio", False):
        asyncio.run(serve_with_asyncio(options))
    else:
        serve_with_threads(options)


if __name__ == "__main__":
    main()
