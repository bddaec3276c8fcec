"""One cluster for the whole run, with two registered clients. Tests share no token, so their order is free."""

import os
from collections.abc import Iterator
from pathlib import Path

import pytest

from cluster import OPERATOR_PASSWORD, Json, Node, running


@pytest.fixture(scope="session")
def binary() -> Iterator[Path]:
    path = os.environ.get("QUORATE_BINARY") or pytest.fail("QUORATE_BINARY is not set; use tests/interop/run")
    with pytest.MonkeyPatch.context() as patch:
        # Both requests and urllib, which PyJWT uses, prefer the lower-case name.
        patch.setenv("no_proxy", "*")
        yield Path(path)


@pytest.fixture(scope="session")
def nodes(binary: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[list[Node]]:
    with running(binary, tmp_path_factory.mktemp("cluster")) as started:
        yield started


@pytest.fixture(scope="session")
def operator(nodes: list[Node]) -> str:
    return str(nodes[0].post("/v1/admin/login", {"username": "admin", "password": OPERATOR_PASSWORD})["session_token"])


@pytest.fixture(scope="session")
def app(nodes: list[Node], operator: str) -> tuple[str, str]:
    """The id and secret of a client that may use every grant and open sessions."""
    rights = {"grant_types": ["client_credentials", "refresh_token"], "permissions": ["sessions"]}
    return _register(nodes[1], operator, "app", {**rights, "scopes": ["read", "write"], "audiences": ["api"]})


@pytest.fixture(scope="session")
def billing(nodes: list[Node], operator: str) -> tuple[str, str]:
    """The id and secret of a service that `app` calls."""
    return _register(nodes[2], operator, "billing", {"grant_types": ["client_credentials"]})


@pytest.fixture
def session(nodes: list[Node], app: tuple[str, str]) -> Json:
    """The tokens of a new session of the subject `ada`."""
    return nodes[1].post("/v1/sessions", {"subject": "ada", "claims": {"name": "Ada Lovelace ✓"}}, auth=app)


def _register(node: Node, operator: str, name: str, fields: Json) -> tuple[str, str]:
    client = node.post("/v1/tenants/default/clients", {"name": name, "client_id": name, **fields}, bearer=operator)
    return client["client_id"], client["client_secret"]
