"""The Rust library without a lease: on the feed, with its allows in a real Redis."""

import json
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from redis import Redis

from authority import AUDIENCE, Authority
from cluster import Json, reserved_address, wait_until
from programs import redis

MAX_STALENESS_S = 3


@contextmanager
def service(binary: Path, authority: Authority, redis_url: str, session: Json) -> Iterator[Callable[[], str]]:
    """Gives a function that says whether the session may read documents."""
    client_id, secret = authority.client
    settings = {"nodes": [node.url for node in authority.nodes], "client_id": client_id, "client_secret": secret}
    more = {"audience": AUDIENCE, "issuer": authority.issuer, "redis_url": redis_url}
    command = [str(binary.with_name("quorate-holder")), json.dumps(settings | more)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as program:

        def reading() -> str:
            assert program.stdout
            request = {"id": 1, "token": session["access_token"], "check": {"resource": "documents", "action": "read"}}
            print(json.dumps(request), file=program.stdin, flush=True)
            return str(json.loads(program.stdout.readline())["outcome"])

        assert program.stdout
        assert json.loads(program.stdout.readline()) == {"ready": True}
        yield reading


def known(reading: Callable[[], str]) -> str:
    outcomes: list[str] = []

    def knows() -> bool:
        outcomes.append(reading())
        return outcomes[-1] != "unavailable"

    wait_until(knows, "the service to know")
    return outcomes[-1]


def comes_to(expected: str, reading: Callable[[], str]) -> None:
    """Nothing is allowed that is asked later than the bound from now."""
    bound = time.monotonic() + MAX_STALENESS_S

    def has_come() -> bool:
        asked_at, outcome = time.monotonic(), reading()
        assert asked_at < bound or outcome != "ok", "it still allows"
        return outcome == expected

    wait_until(has_come, f"the answer to be {expected}")


def test_an_allow_in_redis_does_not_outlast_its_policy(binary: Path, authority: Authority, tmp_path: Path) -> None:
    user = authority.add_user()
    session = authority.open_session(user)
    with reserved_address() as cache, Redis.from_url(url := f"redis://{cache}") as store:
        with redis(tmp_path, cache):
            with service(binary, authority, url, session) as reading:
                assert known(reading) == "denied"
                authority.allow(user, "read")
                wait_until(lambda: reading() == "ok" and store.dbsize(), "a cached allow")
                authority.remove_policy(user)
                comes_to("denied", reading)

                authority.allow(user, "read")
                assert [known(reading) for _ in range(3)] == ["ok"] * 3

            # The policy goes while no service is there to hear of it, and Redis keeps what it has.
            authority.remove_policy(user)
            assert store.dbsize()
            with service(binary, authority, url, session) as reading:
                assert known(reading) == "denied"

        # Without its cache, it asks the cluster.
        with service(binary, authority, url, session) as reading:
            assert known(reading) == "denied"
            authority.allow(user, "read")
            assert known(reading) == "ok"


def test_with_the_cluster_down_its_cache_allows_for_no_longer_than_the_bound(
    binary: Path, authority: Authority, tmp_path: Path
) -> None:
    user = authority.add_user()
    authority.allow(user, "read")
    session = authority.open_session(user)
    with (
        reserved_address() as cache,
        redis(tmp_path, cache),
        Redis.from_url(url := f"redis://{cache}") as store,
        service(binary, authority, url, session) as reading,
    ):
        wait_until(lambda: reading() == "ok" and store.dbsize(), "a cached allow")
        authority.kill(*authority.nodes)
        comes_to("unavailable", reading)

        authority.restart_the_dead()
        wait_until(lambda: reading() == "ok", "the service to recover")
