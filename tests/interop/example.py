"""The example services, run as they are shipped. They have the same routes and settings."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
import requests

from authority import AUDIENCE, Authority, bearer, definite
from cluster import PATIENCE_S, Json, reserved_address, wait_until
from manual import ROOT
from programs import installed, listening

LANGUAGES = ["python", "rust", "nodejs"]
PYTHON_LIBRARY = ROOT / "libraries/python"
SERVICE_LEASE_S = 0.5


@dataclass(frozen=True)
class Example:
    url: str

    def send(self, route: str, tokens: Json | None = None) -> requests.Response:
        method, path = route.split()
        return requests.request(method, self.url + path, headers=bearer(tokens) if tokens else {}, timeout=PATIENCE_S)

    def verdict(self, route: str, tokens: Json | None = None) -> int:
        """The status, once the service can know."""
        return definite(lambda: self.send(route, tokens)).status_code

    def allows_again_and_again(self, route: str, tokens: Json) -> bool:
        """Leaves the answer in the service's memory and its lease in force, so that a revocation has to reach it."""
        return all(self.verdict(route, tokens) in (200, 201) for _ in range(3))

    def comes_not_to_know(self, route: str, tokens: Json, since: float) -> None:
        """Waits for a 503. No request is allowed that is sent more than a lease after `since`."""

        def unavailable() -> bool:
            sent_at, reply = time.monotonic(), self.send(route, tokens)
            assert sent_at < since + SERVICE_LEASE_S or not reply.ok, f"{self.url} still allows {route}"
            return reply.status_code == 503

        wait_until(unavailable, f"{route} to be answered 503")


def service_environment(authority: Authority) -> dict[str, str]:
    """The settings of a service with a new client, which may hold a lease."""
    client_id, secret = authority.add_client(permissions=["lease"])
    return {name: value for name, value in os.environ.items() if not name.startswith("QUORATE_")} | {
        "QUORATE_NODES": ",".join(node.url for node in authority.nodes),
        "QUORATE_ISSUER": authority.issuer,
        "QUORATE_CLIENT_ID": client_id,
        "QUORATE_CLIENT_SECRET": secret,
        "QUORATE_AUDIENCE": AUDIENCE,
        "PYTHONPATH": str(PYTHON_LIBRARY / "src"),
    }


@contextmanager
def example(language: str, binary: Path, authority: Authority, folder: Path) -> Iterator[Example]:
    rust = binary.with_name("quorate-example")
    if language == "rust" and not rust.exists():
        pytest.fail(f"{rust} is missing; cargo build --workspace makes it")
    command = {
        "rust": [str(rust)],
        "python": [sys.executable, str(ROOT / "examples/python/service.py")],
        "nodejs": [installed("node"), str(ROOT / "examples/node/service.js")],
    }[language]
    with reserved_address() as address:
        environment = service_environment(authority) | {"LISTEN": address}
        with listening(command, address, folder / f"{language}-{address}.log", environment):
            yield Example(f"http://{address}")
