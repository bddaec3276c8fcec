"""Three nodes share their counts through a real redis-server, and count for themselves while it is down."""

import itertools
import time
from collections.abc import Iterator
from pathlib import Path

import pytest
import requests

from cluster import PATIENCE_S, reserved_address, wait_until
from deployment import Deployment, deployed, refusal
from programs import redis
from relying_party import RelyingParty
from visitor import Visitor

LIMIT = 2
CALLERS = itertools.count(1)


@pytest.fixture(scope="module")
def redis_address() -> Iterator[str]:
    with reserved_address() as address:
        yield address


@pytest.fixture(scope="module")
def limited(binary: Path, redis_address: str, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Deployment]:
    settings = {"redis-url": f"redis://{redis_address}", "sign-in-limit": LIMIT, "trusted-proxy": "127.0.0.1"}
    with deployed(binary, tmp_path_factory.mktemp("limited"), settings) as deployment:
        yield deployment


def guess(deployment: Deployment, account: int, caller: int) -> requests.Response:
    body = {"identity": f"user-{account}@example.com", "password": "not the password"}
    # Only named in a header, from the range that is kept for documentation.
    headers = {"X-Forwarded-For": f"2001:db8:{caller:x}::1"}
    return requests.post(f"{deployment.issuer}/v1/auth/login", json=body, headers=headers, timeout=PATIENCE_S)


def wait_until_counts_are_shared(deployment: Deployment) -> None:
    def shared() -> bool:
        caller = next(CALLERS)
        return [guess(deployment, caller, caller).status_code for _ in deployment.nodes] == [401, 401, 429]

    wait_until(shared, "the nodes to reach Redis")


def test_a_limit_holds_across_nodes_for_an_address_and_for_an_account(
    limited: Deployment, redis_address: str, tmp_path: Path
) -> None:
    with redis(tmp_path, redis_address):
        wait_until_counts_are_shared(limited)
        one = next(CALLERS)
        one_address = [guess(limited, next(CALLERS), one) for _ in range(6)]
        one_account = [guess(limited, one, next(CALLERS)) for _ in range(6)]

    for replies in (one_address, one_account):
        assert list(map(refusal, replies)) == [(401, "invalid_credentials")] * 2 + [(429, "rate_limited")] * 4
        assert [int(reply.headers["X-RateLimit-Remaining"]) for reply in replies] == [1, 0, 0, 0, 0, 0]
        headers = replies[-1].headers
        assert int(headers["X-RateLimit-Limit"]) == LIMIT
        assert 0 < int(headers["Retry-After"]) <= 60
        assert 0 < int(headers["X-RateLimit-Reset"]) - time.time() <= 61


def test_each_node_counts_for_itself_until_redis_is_back(
    limited: Deployment, redis_address: str, tmp_path: Path
) -> None:
    with redis(tmp_path, redis_address):
        wait_until_counts_are_shared(limited)

    caller = next(CALLERS)
    assert [guess(limited, caller, caller).status_code for _ in range(9)] == [401] * 3 * LIMIT + [429] * 3

    with redis(tmp_path, redis_address):
        wait_until_counts_are_shared(limited)


def test_a_person_who_guesses_too_often_is_told_so_on_a_page(
    limited: Deployment, visitor: Visitor, application: str
) -> None:
    party = RelyingParty(limited.issuer, limited.add_tenant("Analytical Engines").add_client(application))
    visitor.open(party.authorization_url())

    for _ in range(3 * LIMIT + 1):
        visitor.sign_in()
    assert visitor.status == 429
    assert "too many" in visitor.sees("too-many-tries").lower()
