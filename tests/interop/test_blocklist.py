"""The blocklist and the audit stream in a real redis-server, read with redis-py as a gateway would."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import jwt
import pytest
import requests
from redis import Redis

from authority import TENANT, Authority, authority_in, bearer, claims_of, health
from cluster import PATIENCE_S, Json, reserved_address, wait_until
from programs import redis

PREFIX = "token:revoked:"
# How much longer than its token a key may live.
SLACK_S = 5


@pytest.fixture(scope="module")
def address() -> Iterator[str]:
    with reserved_address() as reserved:
        yield reserved


@pytest.fixture(scope="module")
def cluster(binary: Path, address: str, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Authority]:
    settings = {"redis-url": f"redis://{address}", "sweep-interval": "1s"}
    with authority_in(binary, tmp_path_factory.mktemp("mirrored"), settings) as started:
        yield started


@pytest.fixture
def mirrored(cluster: Authority) -> Authority:
    cluster.restart_the_dead()
    return cluster


@contextmanager
def empty_redis(folder: Path, address: str) -> Iterator[Any]:
    # Any, because redis-py types each reply as that of either its blocking or its asynchronous client.
    with redis(folder, address), Redis.from_url(f"redis://{address}", decode_responses=True) as store:
        yield store


def expect_blocklist(store: Any, revoked: list[Json], spared: list[Json]) -> None:  # noqa: ANN401
    """Each revoked token comes to be listed for the rest of its lifetime, and no other is."""
    keys = {PREFIX + claims["jti"]: claims["exp"] for claims in map(claims_of, revoked)}
    wait_until(lambda: store.exists(*keys) == len(keys), "the blocklist to have every revoked token")
    for key, expires_at in keys.items():
        assert -0.1 <= store.pexpiretime(key) / 1000 - expires_at <= SLACK_S, key
    assert store.exists(*(PREFIX + claims_of(tokens)["jti"] for tokens in spared)) == 0


def test_each_live_token_is_listed_and_again_after_a_flush_and_a_restart(
    mirrored: Authority, address: str, tmp_path: Path
) -> None:
    client, doomed = mirrored.add_client(access_token_ttl=1), mirrored.add_client()
    generations = [mirrored.open_session(client=client)]
    for lifetime in (600, 1200, 300):
        mirrored.administer("PATCH", f"{TENANT}/clients/{client[0]}", {"access_token_ttl": lifetime})
        generations.append(mirrored.refresh(generations[-1], client))
    expired, *live = generations
    sessionless, orphan = mirrored.client_token(), mirrored.open_session(client=doomed)
    revoked = [*live, sessionless, orphan, mirrored.refresh(orphan, doomed)]
    spared = [expired, mirrored.open_session(client=client), mirrored.client_token()]

    with empty_redis(tmp_path, address) as store:
        wait_until(lambda: time.time() > claims_of(expired)["exp"] + 1, "the first generation to expire")
        mirrored.revoke(live[-1], client, on=mirrored.nodes[1])
        mirrored.revoke(sessionless, on=mirrored.nodes[2])
        mirrored.delete_client(doomed)
        expect_blocklist(store, revoked, spared)

        store.flushall()
        expect_blocklist(store, revoked, spared)

    revoked.append(mirrored.revoke(mirrored.open_session()))
    with empty_redis(tmp_path, address) as store:
        expect_blocklist(store, revoked, spared)


def test_each_token_is_published_on_the_channel(mirrored: Authority, address: str, tmp_path: Path) -> None:
    first = mirrored.open_session()
    tokens = [first, mirrored.refresh(first), mirrored.client_token()]
    unheard = {claims["jti"]: claims["exp"] for claims in map(claims_of, tokens)}

    with empty_redis(tmp_path, address) as store, store.pubsub() as channel:
        channel.subscribe("token:revoked")
        assert channel.get_message(timeout=PATIENCE_S)["type"] == "subscribe"
        mirrored.revoke(tokens[1])
        mirrored.revoke(tokens[2])

        while unheard:
            message = channel.get_message(timeout=PATIENCE_S)
            assert message, f"never published: {unheard}"
            said = json.loads(message["data"])
            if said["jti"] in unheard:
                assert said["tenant_id"] == "default"
                assert 0 <= datetime.fromisoformat(said["expires_at"]).timestamp() - unheard.pop(said["jti"]) <= SLACK_S
                assert store.exists(PREFIX + said["jti"])


def test_a_token_with_an_absurd_expiry_is_listed_and_so_are_later_ones(
    mirrored: Authority, address: str, tmp_path: Path
) -> None:
    secret = "exactly-thirty-two-bytes-of-text"
    mirrored.administer("POST", "/v1/admin/keys/import", {"key": secret, "alg": "HS256", "kid": "shared"})
    # Redis counts in signed milliseconds. These overflow its clock, its integers, and ours.
    absurd = [{**claims_of(mirrored.client_token()), "exp": exp} for exp in (2**63 // 1000 + 60, 10**16, 2**64 - 1)]

    with empty_redis(tmp_path, address) as store:
        for claims in absurd:
            mirrored.revoke({"access_token": jwt.encode(claims, secret, headers={"kid": "shared", "typ": "at+jwt"})})
        expect_blocklist(store, [mirrored.revoke(mirrored.open_session())], [mirrored.open_session()])
        assert all(store.ttl(PREFIX + claims["jti"]) > 1000 * 365 * 86400 for claims in absurd)


@pytest.mark.parametrize("damage", [("RPUSH", "a list"), ("SET", b"\xff"), ("SET", "007"), ("SET", 10**15)])
def test_a_key_that_holds_something_else_is_written_over(
    mirrored: Authority, address: str, tmp_path: Path, damage: tuple[str, object]
) -> None:
    first, later, spared = [mirrored.open_session() for _ in range(3)]

    with empty_redis(tmp_path, address) as store:
        expect_blocklist(store, [mirrored.revoke(first)], [spared])
        (marker,) = store.keys("quorate:mirror:*")
        store.hset(PREFIX + claims_of(later)["jti"], "field", "value")
        store.pipeline().delete(marker).execute_command(damage[0], marker, damage[1]).execute()

        mirrored.revoke(later)
        wait_until(lambda: store.type(PREFIX + claims_of(later)["jti"]) == "string", "the key to be replaced")
        expect_blocklist(store, [first, later], [spared])


def test_redis_being_down_degrades_health_and_nothing_else(mirrored: Authority, address: str, tmp_path: Path) -> None:
    def all_are(status: str) -> bool:
        return all(health(node)["status"] == status for node in mirrored.nodes)

    with empty_redis(tmp_path, address):
        wait_until(lambda: all_are("healthy"), "the nodes to reach Redis")
    wait_until(lambda: all_are("degraded"), "the nodes to miss Redis")

    user = mirrored.add_user()
    mirrored.allow(user, "read")
    assert mirrored.check(mirrored.sign_in(user), "read")["allowed"]
    for node in mirrored.nodes:
        assert [name for name, check in health(node)["checks"].items() if check["status"] != "healthy"] == ["redis"]
        assert requests.get(f"{node.url}/readyz", timeout=PATIENCE_S).status_code == 200
        session = mirrored.refresh(mirrored.open_session(user))
        assert mirrored.check(session, "read", on=node)["allowed"]
        mirrored.revoke(session, on=node)
        refused = requests.post(f"{node.url}/v1/validate", headers=bearer(session), timeout=PATIENCE_S)
        assert refused.json()["code"] == "revoked"


def test_each_nodes_decisions_reach_the_audit_stream(mirrored: Authority, address: str, tmp_path: Path) -> None:
    user = mirrored.add_user()
    mirrored.allow(user, "read")

    with empty_redis(tmp_path, address) as store:

        def recorded(kind: str) -> list[Json]:
            events = [json.loads(fields["event"]) for _, fields in store.xrange("quorate:audit")]
            return [event for event in events if event["kind"] == kind and event.get("subject") == user]

        wait_until(
            lambda: all(health(node)["status"] == "healthy" for node in mirrored.nodes), "the nodes to reach Redis"
        )
        session = mirrored.sign_in(user)
        for node, action in zip(mirrored.nodes, ("read", "write", "delete"), strict=True):
            mirrored.check(session, action, on=node, correlation_id=f"to-{action}")
        wait_until(lambda: len(recorded("decision")) >= 3 and recorded("sign_in"), "the events to reach the stream")

        fields = ("node", "tenant_id", "resource", "action", "allowed", "reason", "source", "correlation_id")
        assert sorted(tuple(event[field] for field in fields) for event in recorded("decision")) == [
            ("n1", "default", "documents", "read", True, "granted", "policy", "to-read"),
            ("n2", "default", "documents", "write", False, "no_policy", "default", "to-write"),
            ("n3", "default", "documents", "delete", False, "no_policy", "default", "to-delete"),
        ]
        assert [(event["source"], event["outcome"]) for event in recorded("sign_in")] == [("password", "ok")]


def test_the_blocklist_is_right_after_the_leader_is_killed(mirrored: Authority, address: str, tmp_path: Path) -> None:
    first, later, spared = [mirrored.open_session() for _ in range(3)]
    revoked = [first, mirrored.refresh(first), mirrored.client_token()]

    with empty_redis(tmp_path, address) as store:
        leader = mirrored.leader()
        mirrored.revoke(revoked[1], on=leader)
        mirrored.revoke(revoked[2], on=leader)
        mirrored.kill(leader)
        expect_blocklist(store, revoked, [later, spared])

        revoked.append(mirrored.revoke(later))
        expect_blocklist(store, revoked, [spared])

        whole = set(store.keys(f"{PREFIX}*"))
        store.flushall()
        expect_blocklist(store, revoked, [spared])
        assert set(store.keys(f"{PREFIX}*")) == whole
