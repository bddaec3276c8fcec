"""The Python library releases its lease when its server stops, as the nodes' own count of releases shows."""

import asyncio
import re
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest
import requests
from fastapi import FastAPI

from authority import AUDIENCE, Authority
from cluster import PATIENCE_S, reserved_address, wait_until
from example import PYTHON_LIBRARY, Example, service_environment
from programs import listening
from quorate import AsyncQuorate, Event
from quorate.asgi import Message, QuorateMiddleware

UVICORN = "uvicorn --app-dir {programs} --host {host} --port {port} stopping_service:"
GUNICORN = "gunicorn --pythonpath {programs} --bind {host}:{port} --no-control-socket "
SERVERS = {
    "uvicorn-lifespan": UVICORN + "with_lifespan",
    "uvicorn-own-lifespan": UVICORN + "with_own_lifespan",
    "uvicorn-middleware": UVICORN + "with_middleware",
    "uvicorn-only-http": UVICORN + "with_only_http",
    "gunicorn-sync": GUNICORN + "wsgi_service:app",
    "gunicorn-threads": GUNICORN + "--threads 4 --preload wsgi_service:app",
}


def releases(authority: Authority) -> int:
    pages = "".join(requests.get(f"{node.url}/metrics", timeout=PATIENCE_S).text for node in authority.nodes)
    return sum(map(int, re.findall(r'^quorate_lease_messages_total\{type="release"\} (\d+)', pages, re.MULTILINE)))


@pytest.mark.parametrize("name", SERVERS)
def test_sigterm_releases_the_lease(name: str, authority: Authority, tmp_path: Path) -> None:
    session, log = authority.open_session(), tmp_path / "log"
    with reserved_address() as address:
        host, port = address.split(":")
        words = [word.format(programs=PYTHON_LIBRARY / "tests", host=host, port=port) for word in SERVERS[name].split()]
        with listening([sys.executable, "-m", *words], address, log, service_environment(authority)) as server:
            try:
                assert Example(f"http://{address}").allows_again_and_again("GET /me", session)
                before = releases(authority)
            finally:
                server.terminate()
                server.wait(PATIENCE_S)
    wait_until(lambda: releases(authority) > before, "the release")
    assert "Traceback" not in log.read_text(), log.read_text()


@pytest.mark.parametrize("fails", [False, True], ids=["clean", "failing"])
@pytest.mark.parametrize("way", ["lifespan", "middleware"])
def test_a_lifespan_may_run_many_times_over_one_client(way: str, fails: bool, authority: Authority) -> None:
    token = authority.open_session()["access_token"]
    client_id, secret = authority.add_client(permissions=["lease"])
    events: list[Event] = []
    quorate = AsyncQuorate(
        [node.url for node in authority.nodes],
        client_id=client_id,
        client_secret=secret,
        audience=AUDIENCE,
        timeout=PATIENCE_S,
        deadline=PATIENCE_S,
        metrics=events.append,
    )

    @asynccontextmanager
    async def using(_: FastAPI) -> AsyncIterator[None]:
        assert not (await quorate.authenticate(token)).kept
        yield
        async with asyncio.timeout(PATIENCE_S):
            while not (await quorate.authenticate(token)).kept:
                pass
        if fails:
            raise LookupError("the application's shutdown failed")

    @asynccontextmanager
    async def releasing(app: FastAPI) -> AsyncIterator[None]:
        async with quorate.lifespan(app), using(app):
            yield

    app = FastAPI(lifespan=releasing) if way == "lifespan" else QuorateMiddleware(FastAPI(lifespan=using), quorate)

    async def run() -> list[str]:
        to_come, sent, before = ["lifespan.startup", "lifespan.shutdown"], [], releases(authority)

        async def receive() -> Message:
            return {"type": to_come.pop(0)}

        async def send(message: Message) -> None:
            sent.append(message["type"])
            if not to_come:
                # This blocks the loop, so a release that was left until after the last message never comes.
                wait_until(lambda: releases(authority) > before, "the release")

        with suppress(LookupError):
            await app({"type": "lifespan"}, receive, send)
        return sent

    last = "lifespan.shutdown.failed" if fails else "lifespan.shutdown.complete"
    for _ in range(3):
        assert asyncio.run(run()) == ["lifespan.startup.complete", last]
    opened = [(event.outcome, event.source) for event in events if event.kind == "connection"]
    assert opened == [("opened", authority.nodes[0].url)] * 3
    asyncio.run(quorate.close())
