"""An Express or Fastify application behind the Node.js library."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import requests

from authority import AUDIENCE, Authority, bearer, definite
from cluster import PATIENCE_S, Json, reserved_address, wait_until
from programs import installed, listening

LIBRARY = Path(__file__).parents[2] / "libraries/node"


@dataclass(frozen=True)
class App:
    address: str
    log: Path

    def get(self, path: str, tokens: Json | None = None, /, **headers: str) -> requests.Response:
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        headers |= bearer(tokens) if tokens else {}
        return requests.get(f"http://{self.address}{path}", headers=headers, timeout=PATIENCE_S)

    def verdict(self, path: str, tokens: Json | None = None, /, **headers: str) -> tuple[int, str | None]:
        reply = definite(lambda: self.get(path, tokens, **headers))
        return reply.status_code, reply.json().get("code")

    def comes_to_keep(self, path: str, tokens: Json, **headers: str) -> None:
        wait_until(lambda: self.get(path, tokens, **headers).json().get("kept"), f"{path} to be answered from memory")


@contextmanager
def serving(framework: str, folder: Path, options: Json) -> Iterator[App]:
    with reserved_address() as address, serving_at(address, framework, folder, options) as app:
        yield app


@contextmanager
def serving_at(address: str, framework: str, folder: Path, options: Json) -> Iterator[App]:
    settings = {"framework": framework, "port": int(address.split(":")[1]), "options": options}
    log = folder / f"{address}.log"
    with listening([installed("node"), str(LIBRARY / "test/app.js"), json.dumps(settings)], address, log):
        yield App(address, log)


def options_for(authority: Authority, permissions: tuple[str, ...] = ("lease",)) -> Json:
    client_id, secret = authority.add_client(permissions=permissions)
    nodes = [node.url for node in authority.nodes]
    return {"nodes": nodes, "clientId": client_id, "clientSecret": secret, "audience": AUDIENCE}
