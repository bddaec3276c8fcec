"""The gateways of examples/, run from those very files, and what stands behind them."""

import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path

import requests

from authority import TENANT, Authority
from cluster import PATIENCE_S, Json, reserved_address, wait_until
from programs import installed, listening, nginx
from web import BlankPage

EXAMPLES = Path(__file__).parents[2] / "examples"
CADDIES = ["caddy-debian", "caddy-2.11.1", "caddy-2.11.2"]
GATEWAYS = ["nginx", *CADDIES, "traefik-3.7.1"]
IDENTITY = [
    *("Subject", "Tenant", "Client", "Session", "Scope", "Email"),
    *("Name", "Roles", "Groups", "Groups-Omitted", "Impersonator", "Actor"),
]


class Echo(BlankPage):
    """The API or application, which tells what reached it."""

    def do_GET(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        # Not `path`, in which the server has already merged leading slashes.
        seen = {"path": self.requestline.split()[1], "headers": self.headers.items(), "body": body}
        self.reply(200, [("Content-Type", "text/plain")], json.dumps(seen).encode())

    do_POST = do_DELETE = do_OPTIONS = do_GET


def identity(seen: Json, prefix: str = "x-auth-") -> list[tuple[str, str]]:
    """The identity headers that reached Echo with a value, however they were spelled."""
    named = [(re.sub("[_.]", "-", name.lower()), value) for name, value in seen["headers"] if value]
    return sorted((name.removeprefix(prefix), value) for name, value in named if name.startswith(prefix))


def spellings(name: str) -> list[str]:
    """Those that CGI, WSGI or PHP would take for one header."""
    return [
        name,
        name.replace("-", "_"),
        name.replace("-", "_", 1),
        "_".join(name.rsplit("-", 1)),
        name.replace("-", "."),
    ]


FORGED = {spelling: "mine" for name in IDENTITY for spelling in spellings(f"X-Auth-{name}")}
PREFLIGHT = {"Origin": "https://app.example", "Access-Control-Request-Method": "DELETE"}


def send(url: str, headers: Mapping[str, str], method: str = "GET", body: str | None = None) -> requests.Response:
    return requests.request(method, url, headers=headers, data=body, timeout=PATIENCE_S, allow_redirects=False)


def verbatim(gateway: str, path: str, headers: Sequence[tuple[str, str]]) -> tuple[int, Json]:
    """The status, and what reached the API, for a request that requests would have tidied."""
    with closing(HTTPConnection(gateway.removeprefix("http://"), timeout=PATIENCE_S)) as connection:
        connection.putrequest("GET", path, skip_host="Host" in dict(headers))
        for name, value in headers:
            connection.putheader(name, value)
        connection.endheaders()
        reply = connection.getresponse()
        return reply.status, json.load(reply) if reply.status == 200 else {}


def copy_example(
    source: Path, folder: Path, ports: Mapping[int, str], changes: Mapping[str, str] | None = None
) -> None:
    """Copies a folder of examples, with each port changed to that of the address which `ports` has for it."""
    shutil.copytree(source, folder)
    for file in folder.iterdir():
        text = re.sub(r"(?<=:)(?:74|80)\d\d\b", lambda port: ports[int(port[0])].rpartition(":")[2], file.read_text())
        for old, new in (changes or {}).items():
            text = text.replace(old, new)
        file.write_text(text)


def node_ports(authority: Authority) -> dict[int, str]:
    return {7400 + index: node.url for index, node in enumerate(authority.nodes)}


def caddy(program: str, file: Path, address: str) -> AbstractContextManager[object]:
    command = [installed(program), "run", "--adapter", "caddyfile", "--config", str(file)]
    folders = {name: str(file.parent) for name in ("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME")}
    return listening(command, address, file.parent / "caddy.log", os.environ | folders)


@contextmanager
def gateways_before(
    behind: str, kind: str, authority: Authority, folder: Path, options: Mapping[str, str] | None = None
) -> Iterator[dict[str, str]]:
    """The address of each gateway, which runs its example of that `kind`: "api" or "web"."""
    with ExitStack() as stack:
        addresses = {}
        for name in GATEWAYS:
            address, inner = (stack.enter_context(reserved_address()) for _ in range(2))
            ports = {8080: address, 8079: inner, 8000: behind, 8001: behind, **node_ports(authority)}
            changes = {"filename: api.yml": f"filename: {kind}.yml", **(options or {})}
            copy_example(EXAMPLES / name.partition("-")[0], folder / name, ports, changes)
            stack.enter_context(_started(name, kind, folder / name, address))
            addresses[name] = address
        if kind == "web":
            _register_intranet(authority, addresses.values())
        for address in addresses.values():
            _wait_until_it_asks(address)
        yield addresses


def _started(name: str, kind: str, folder: Path, address: str) -> AbstractContextManager[object]:
    if name == "nginx":
        return nginx(folder, address, {"api": "nginx.conf", "web": "web.conf"}[kind])
    if name in CADDIES:
        return caddy(name, folder / {"api": "Caddyfile", "web": "web.Caddyfile"}[kind], address)
    return listening([installed(name), "--configFile", "traefik.yml"], address, folder / "traefik.log")


def _register_intranet(authority: Authority, addresses: Iterable[str]) -> None:
    client = {
        "client_id": "intranet",
        "name": "Intranet",
        "grant_types": ["authorization_code"],
        "require_consent": False,
    }
    uris = [f"http://wiki.example.localhost:{address.partition(':')[2]}/_quorate/callback" for address in addresses]
    authority.administer("POST", f"{TENANT}/clients", client | {"redirect_uris": uris})


def _wait_until_it_asks(address: str) -> None:
    """Traefik listens before it has read its routes."""
    host = {"Host": "wiki.example.localhost:" + address.rpartition(":")[2]}
    wait_until(lambda: send(f"http://{address}", host).status_code == 401, f"{address} to ask a node")
