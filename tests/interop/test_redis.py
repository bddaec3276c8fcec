"""The health report against a real redis-server: a password, an ACL user, TLS, and going down and coming back."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import pytest
import requests

from certificate import write_certificate
from cluster import PATIENCE_S, POLL_INTERVAL_S, Json, Node, reserved_address, running
from programs import redis

MARK = "7c1f09d2"
PASSWORD = f"p@ss/{MARK}:%"
IN_URL = quote(PASSWORD, safe="")


@pytest.fixture
def address() -> Iterator[str]:
    with reserved_address() as reserved:
        yield reserved


def test_a_password_and_going_down_and_coming_back(binary: Path, tmp_path: Path, address: str) -> None:
    with node_with(binary, tmp_path, f"redis://:{IN_URL}@{address}/2") as node:
        assert "cannot connect" in check(node, "degraded")["detail"]
        for _ in range(2):
            with redis(tmp_path, address, "--requirepass", PASSWORD):
                up = check(node, "healthy")
                assert up["latency_ms"] >= 0
                assert up["connected_clients"] >= 1
                assert up["used_memory_mb"] > 0
            check(node, "degraded")
            assert requests.get(f"{node.url}/readyz", timeout=PATIENCE_S).ok


@pytest.mark.parametrize("credentials", ["", f":wrong-{MARK}@", f"nobody:{IN_URL}@"])
def test_wrong_credentials_are_named(binary: Path, tmp_path: Path, address: str, credentials: str) -> None:
    url = f"redis://{credentials}{address}"
    with redis(tmp_path, address, "--requirepass", PASSWORD), node_with(binary, tmp_path, url) as node:
        assert check(node, "degraded")["detail"] == "Redis refused the user or the password"


@pytest.mark.parametrize("rights", [["+ping", "+info"], ["+ping"]])
def test_an_acl_user_needs_few_rights(binary: Path, tmp_path: Path, address: str, rights: list[str]) -> None:
    users = ["--user", "default", "off", "--user", "quorate", "on", f">{PASSWORD}", *rights]
    with redis(tmp_path, address, *users), node_with(binary, tmp_path, f"redis://quorate:{IN_URL}@{address}") as node:
        assert ("connected_clients" in check(node, "healthy")) == ("+info" in rights)


@pytest.mark.parametrize("trusted", ["server", "stranger"])
def test_tls_trusts_only_the_given_authority(binary: Path, tmp_path: Path, address: str, trusted: str) -> None:
    for name in ("server", "stranger"):
        write_certificate(tmp_path, name)
    tls = ["--port", "0", "--tls-port", address.split(":")[1], "--tls-auth-clients", "no"]
    files = ["--tls-cert-file", "server.crt", "--tls-key-file", "server.key"]
    with (
        redis(tmp_path, address, *tls, *files, "--requirepass", PASSWORD),
        node_with(binary, tmp_path, f"rediss://:{IN_URL}@{address}", tmp_path / f"{trusted}.crt") as node,
    ):
        if trusted == "server":
            assert check(node, "healthy")["connected_clients"] >= 1
        else:
            assert "certificate" in check(node, "degraded")["detail"]


def check(node: Node, status: str) -> Json:
    """Waits for the report and its Redis check to have `status`, for another reason than a slow machine."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        reply = requests.get(f"{node.url}/health", timeout=PATIENCE_S)
        assert MARK not in reply.text
        found: Json = reply.json()["checks"]["redis"]
        if found["status"] == reply.json()["status"] == status and "in time" not in found.get("detail", ""):
            assert reply.status_code == (200 if status == "healthy" else 503)
            return found
        assert time.monotonic() < deadline, reply.text
        time.sleep(POLL_INTERVAL_S)


@contextmanager
def node_with(binary: Path, folder: Path, url: str, authority: Path | None = None) -> Iterator[Node]:
    settings = {"redis-url": url, "log-level": "debug"} | ({"redis-ca-file": str(authority)} if authority else {})
    with running(binary, folder, ["n1"], settings) as (node,):
        yield node
        assert MARK not in node.log.read_text()
