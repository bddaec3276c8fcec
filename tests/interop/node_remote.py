"""A Node.js script whose functions a test calls (node/remote.js), and the person who signs in for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import requests

from cluster import PATIENCE_S, Json, body_of, reserved_address
from deployment import ADA
from programs import node_script
from surfer import Surfer

# A browser is never sent there: the test hands the redirect to the script.
ORIGIN = "http://127.0.0.1"
CALLBACK = f"{ORIGIN}/callback"


@dataclass
class Remote:
    address: str
    # The requests that the last call made.
    exchanges: list[Json]

    def call(self, name: str, /, **arguments: object) -> Json:
        """One that is expected to work."""
        outcome = self._attempt(name, arguments)
        assert "error" not in outcome, f"{outcome['error']} after {self.steps()}"
        return dict(outcome["result"])

    def refusal(self, name: str, /, **arguments: object) -> str | None:
        return self._attempt(name, arguments).get("error")

    def steps(self) -> list[tuple[str, int, str | None]]:
        return [(urlsplit(it["url"]).path, it["status"], it["error"]) for it in self.exchanges]

    def _attempt(self, name: str, arguments: Json) -> Json:
        outcome = body_of(requests.post(f"http://{self.address}/{name}", json=arguments, timeout=PATIENCE_S))
        self.exchanges = outcome["exchanges"]
        return outcome


@contextmanager
def remote(script: str, folder: Path, **settings: object) -> Iterator[Remote]:
    with reserved_address() as address, node_script(script, folder, address, settings):
        yield Remote(address, [])


class Person(Surfer):
    def reach_consent(self, url: str, email: str = ADA) -> requests.Response:
        page = self.sign_in(url, email)
        assert 'name="decision"' in page.text, f"no consent at {page.url}: {page.text}"
        return page

    def allow(self, url: str, email: str = ADA) -> str:
        """Signs in and allows the request. It returns the URL that the browser is then sent to."""
        return self.submit(self.reach_consent(url, email), follow=False, decision="allow").headers["Location"]
