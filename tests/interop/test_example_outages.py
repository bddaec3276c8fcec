"""The example services while one node, and then the whole cluster, is down."""

import time
from contextlib import ExitStack
from pathlib import Path

from authority import Authority
from example import LANGUAGES, example


def test_each_denies_while_the_cluster_is_down_and_recovers_by_itself(
    binary: Path, authority: Authority, tmp_path: Path
) -> None:
    user = authority.add_user()
    authority.allow(user, "read")
    session, other = authority.open_session(user), authority.open_session()
    with ExitStack() as stack:
        services = [stack.enter_context(example(language, binary, authority, tmp_path)) for language in LANGUAGES]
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
