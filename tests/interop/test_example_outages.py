"""The example services while the cluster, their cache or they themselves are down."""

import time
from pathlib import Path

from redis import Redis

from authority import Authority
from cluster import reserved_address, wait_until
from example import example
from programs import redis


def test_each_denies_while_the_cluster_is_down_and_recovers_by_itself(
    binary: Path, authority: Authority, tmp_path: Path
) -> None:
    user = authority.add_user()
    authority.allow(user, "read")
    session, other = authority.open_session(user), authority.open_session()
    with (
        reserved_address() as cache,
        redis(tmp_path, cache),
        example("python", binary, authority, tmp_path) as python,
        example("nodejs", binary, authority, tmp_path) as nodejs,
        example("rust", binary, authority, tmp_path) as rust,
        example("rust", binary, authority, tmp_path, REDIS_URL=f"redis://{cache}") as caching,
    ):
        services = [python, nodejs, rust, caching]
        assert {service.verdict("GET /documents", session) for service in services} == {200}
        assert all(service.allows_again_and_again("GET /me", other) for service in services)

        # One node is no loss, though it is the first that they know.
        authority.kill(authority.nodes[0])
        authority.revoke(other)
        for service in services:
            assert service.verdict("GET /me", other) == 401
            assert service.verdict("GET /documents", session) == 200

        authority.kill(*authority.nodes)
        down_at = time.monotonic()
        for service in services:
            service.comes_not_to_know("GET /me", session, since=down_at)
            service.comes_not_to_know("GET /documents", session, since=down_at)
            assert service.send("GET /healthz").status_code == 200

        authority.restart_the_dead()
        assert {service.verdict("GET /documents", session) for service in services} == {200}
        assert {service.verdict("GET /me", other) for service in services} == {401}
        assert all(service.allows_again_and_again("GET /documents", session) for service in services)
        authority.remove_policy(user)
        assert {service.verdict("GET /documents", session) for service in services} == {403}


def test_an_allow_in_redis_does_not_outlast_its_policy(binary: Path, authority: Authority, tmp_path: Path) -> None:
    user = authority.add_user()
    session = authority.open_session(user)
    with reserved_address() as cache, Redis.from_url(url := f"redis://{cache}") as store:
        with redis(tmp_path, cache):
            with example("rust", binary, authority, tmp_path, REDIS_URL=url) as service:
                assert service.verdict("GET /documents", session) == 403
                authority.allow(user, "read")
                wait_until(
                    lambda: service.verdict("GET /documents", session) == 200 and store.dbsize(), "a cached allow"
                )
                authority.remove_policy(user)
                assert service.verdict("GET /documents", session) == 403

                authority.allow(user, "read")
                assert [service.verdict("GET /documents", session) for _ in range(3)] == [200, 200, 200]

            # The policy goes while no service is there to hear of it, and Redis keeps what it has.
            authority.remove_policy(user)
            assert store.dbsize()
            with example("rust", binary, authority, tmp_path, REDIS_URL=url) as service:
                assert service.verdict("GET /documents", session) == 403

        # Without its cache, it asks the cluster.
        with example("rust", binary, authority, tmp_path, REDIS_URL=url) as service:
            assert service.verdict("GET /documents", session) == 403
            authority.allow(user, "read")
            assert service.verdict("GET /documents", session) == 200
