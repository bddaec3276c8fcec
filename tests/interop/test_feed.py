"""A reader of the server-sent events moves between nodes, and misses nothing."""

import itertools
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest
import requests

from authority import Authority, authority_in, claims_of, definite
from cluster import PATIENCE_S, Json, Node

NAMED_BY = {"session_revoked": "session_id", "token_revoked": "jti", "policy_changed": "subject"}


class Reader:
    """Keeps nothing between connections but the last id, as an EventSource does."""

    def __init__(self, authority: Authority) -> None:
        self.events: list[Json] = []
        self.resets = 0
        self._client = authority.client
        self._last_id = ""

    @contextmanager
    def on(self, node: Node) -> Iterator[Iterator[str]]:
        """The type of each event. One counts as read only when it has been taken from here."""
        url, headers = f"{node.url}/v1/revocations", {"Last-Event-ID": self._last_id} if self._last_id else {}
        with definite(
            lambda: requests.get(url, auth=self._client, headers=headers, stream=True, timeout=PATIENCE_S)
        ) as reply:
            assert (reply.status_code, reply.headers["Content-Type"]) == (200, "text/event-stream")
            yield self._read(reply.iter_lines())

    def catch_up(self, node: Node) -> None:
        with self.on(node) as types:
            assert "heartbeat" in types

    def heard(self) -> list[tuple[str, str]]:
        return [(event["type"], event[NAMED_BY[event["type"]]]) for event in self.events]

    def _read(self, lines: Iterator[bytes]) -> Iterator[str]:
        while block := [line.decode().partition(":") for line in itertools.takewhile(bool, lines)]:
            fields = {name: value.strip() for name, _, value in block}
            self._last_id = fields.get("id", self._last_id)
            if fields["event"] == "reset":
                self.resets += 1
            elif fields["event"] not in ("heartbeat", "error"):
                self.events.append(json.loads(fields["data"]))
            yield fields["event"]


@pytest.fixture
def authority(binary: Path, tmp_path: Path) -> Iterator[Authority]:
    """A cluster whose feed has no events of other tests."""
    with authority_in(binary, tmp_path) as started:
        yield started


def test_a_reader_that_moves_between_nodes_misses_nothing(authority: Authority) -> None:
    reader = Reader(authority)
    acknowledged: list[tuple[str, str]] = []

    def three_changes() -> None:
        first, last = authority.up()[0], authority.up()[-1]
        acknowledged.append(("session_revoked", authority.revoke(authority.open_session(), on=first)["session_id"]))
        acknowledged.append(("token_revoked", claims_of(authority.revoke(authority.client_token(), on=last))["jti"]))
        authority.allow(user := authority.add_user(), "read")
        acknowledged.append(("policy_changed", user))

    # A new reader gets the current set.
    three_changes()
    reader.catch_up(authority.nodes[0])
    assert reader.heard() == acknowledged

    # Changes come both between its connections and during them, and it leaves each node with some unread.
    for node in authority.nodes * 2:
        three_changes()
        with reader.on(node) as types:
            three_changes()
            assert len(list(itertools.islice((kind for kind in types if kind in NAMED_BY), 4))) == 4

    # Its node, which leads, is killed.
    leader = authority.leader()
    with reader.on(leader) as types:
        assert "heartbeat" in types
        three_changes()
        authority.kill(leader)
    three_changes()
    reader.catch_up(authority.up()[0])
    assert reader.heard() == acknowledged

    # It goes back to that node, which was down for some of this.
    three_changes()
    authority.restart_the_dead()
    reader.catch_up(leader)
    assert reader.heard() == acknowledged
    assert reader.resets == 1

    numbers = [int(event["id"].rpartition("-")[2]) for event in reader.events]
    assert numbers == sorted(set(numbers))
    for node in authority.nodes:
        newcomer = Reader(authority)
        newcomer.catch_up(node)
        assert newcomer.events == reader.events
