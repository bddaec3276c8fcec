"""A loop of calls to the library or to PyJWT. calls.rs gives the lines that it reads and prints.

Python keeps a string's hash, so each call decodes its token from bytes, as a request would. That is timed too.
"""

import asyncio
import json
import os
import sys
import time
from collections.abc import Callable

import jwt

from quorate import AsyncQuorate, Quorate, Rejected

settings, task = json.loads(os.environ["SETTINGS"]), json.loads(os.environ["TASK"])
jwk = settings.pop("jwk")

Pass = Callable[[list[bytes]], None]


def blocking() -> Pass:
    quorate = Quorate(**settings)

    def one_pass(tokens: list[bytes]) -> None:
        for token in tokens:
            quorate.authenticate(token.decode())

    return one_pass


def awaiting() -> Pass:
    quorate, loop = AsyncQuorate(**settings), asyncio.new_event_loop()

    async def one_pass(tokens: list[bytes]) -> None:
        for token in tokens:
            await quorate.authenticate(token.decode())

    return lambda tokens: loop.run_until_complete(one_pass(tokens))


def pyjwt() -> Pass:
    key, issuer, audience = jwt.PyJWK(jwk), settings["issuer"], settings["audience"]

    def one_pass(tokens: list[bytes]) -> None:
        for token in tokens:
            jwt.decode(token.decode(), key, algorithms=["ES256"], issuer=issuer, audience=audience)

    return one_pass


def main() -> None:
    one_pass = {"blocking": blocking, "asyncio": awaiting, "pyjwt": pyjwt}[task["call"]]()
    tokens = sys.stdin.buffer.readline().split()
    try:
        one_pass([task["forged"].encode()])
    except (Rejected, jwt.InvalidSignatureError):
        pass
    else:
        sys.exit("a forged token was not refused")
    one_pass(tokens)
    print("ready", flush=True)

    for line in sys.stdin.buffer:
        started, calls = time.perf_counter(), 0
        while (elapsed := time.perf_counter() - started) < int(line) / 1000:
            one_pass(tokens)
            calls += len(tokens)
        print("result", calls, elapsed, flush=True)


main()
