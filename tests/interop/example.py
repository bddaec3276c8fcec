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
from programs import listening

MAX_STALENESS_S = 3


@dataclass(frozen=True)
class Example:
    url: str

    def send(self, route: str, tokens: Json | None = None) -> requests.Response:
        method, path = route.split()
        return requests.request(method, self.url + path, headers=bearer(tokens) if tokens else {}, timeout=PATIENCE_S)

    def verdict(self, route: str, tokens: Json | None = None) -> int:
        """The status, once the service can know."""
        return definite(lambda: self.send(route, tokens)).status_code

    def comes_to_deny(self, status: int, route: str, tokens: Json, since: float | None = None) -> None:
        """Waits for `status`. No request is allowed that is sent later than the bound after `since`, or now."""
        bound = (since or time.monotonic()) + MAX_STALENESS_S

        def denied() -> bool:
            sent_at, reply = time.monotonic(), self.send(route, tokens)
            assert sent_at < bound or not reply.ok, f"{self.url} still allows {route}"
            return reply.status_code == status

        wait_until(denied, f"{route} to be answered {status}")


@contextmanager
def example(language: str, binary: Path, authority: Authority, folder: Path, **more: str) -> Iterator[Example]:
    rust, python = binary.with_name("quorate-example"), Path(__file__).parents[2] / "examples/python/service.py"
    if language == "rust" and not rust.exists():
        pytest.fail(f"{rust} is missing; cargo build --workspace makes it")
    with reserved_address() as address:
        environment = {name: value for name, value in os.environ.items() if not name.startswith(("QUORATE_", "REDIS_"))}
        environment |= {
            "QUORATE_NODES": ",".join(node.url for node in authority.nodes),
            "QUORATE_ISSUER": authority.issuer,
            "QUORATE_CLIENT_ID": authority.client[0],
            "QUORATE_CLIENT_SECRET": authority.client[1],
            "QUORATE_AUDIENCE": AUDIENCE,
            "LISTEN": address,
            **more,
        }
        command = {"rust": [str(rust)], "python": [sys.executable, str(python)]}[language]
        with listening(command, address, folder / f"{language}-{address}.log", environment):
            yield Example(f"http://{address}")
