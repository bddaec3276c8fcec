"""oauth2-proxy and Apache, run from the files of examples/ with other ports, new secrets and shorter times."""

import json
import os
import secrets
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from authority import TENANT, Authority
from cluster import PATIENCE_S, reserved_address
from gateways import EXAMPLES, copy_example
from programs import installed, listening

TOKEN_TTL_S = 5
REFRESH_S = 2
SHORTER = {
    '"access_token_ttl": 120': f'"access_token_ttl": {TOKEN_TTL_S}',
    'cookie_refresh = "1m"': f'cookie_refresh = "{REFRESH_S}s"',
    "BeforeExpiry 60": f"BeforeExpiry {TOKEN_TTL_S - REFRESH_S}",
    "RefreshInterval 60": f"RefreshInterval {REFRESH_S}",
}


@dataclass(frozen=True)
class Proxy:
    url: str
    # How it names the headers that the application gets.
    prefix: str
    subject: str


@contextmanager
def oauth2_proxy(behind: str, authority: Authority, folder: Path) -> Iterator[Proxy]:
    with reserved_address() as address:
        secret = _prepare(folder / "oauth2-proxy", address, behind, authority)
        command = [installed("oauth2-proxy-7.15.1"), "--config", "oauth2-proxy.cfg"]
        given = {"OAUTH2_PROXY_CLIENT_SECRET": secret, "OAUTH2_PROXY_COOKIE_SECRET": secrets.token_hex(16)}
        with listening(command, address, folder / "oauth2-proxy/log", os.environ | given):
            yield Proxy(f"http://{address.replace('127.0.0.1', 'localhost')}", "X-Forwarded-", "user")


@contextmanager
def apache(behind: str, authority: Authority, folder: Path) -> Iterator[Proxy]:
    with reserved_address() as address:
        secret = _prepare(folder / "apache", address, behind, authority)
        # Unlike FOREGROUND, this gives it a process group of its own, all of which it signals when it stops.
        command = [installed("apache2"), "-d", str(folder / "apache"), "-f", "httpd.conf", "-D", "NO_DETACH"]
        given = {"CLIENT_SECRET": secret, "COOKIE_SECRET": secrets.token_hex(16)}
        with listening(command, address, folder / "apache/log", os.environ | given) as server, _with_workers(server):
            yield Proxy(f"http://{address.replace('127.0.0.1', 'localhost')}", "X-Auth-", "sub")


@contextmanager
def _with_workers(server: subprocess.Popen[bytes]) -> Iterator[None]:
    """A kill would leave them behind."""
    try:
        yield
    finally:
        server.terminate()
        server.wait(PATIENCE_S)


def _prepare(folder: Path, address: str, behind: str, authority: Authority) -> str:
    """Copies the example that `folder` is named for, registers its client, and returns the secret."""
    copy_example(EXAMPLES / folder.name, folder, {8080: address, 8000: behind, 7400: authority.issuer}, SHORTER)
    client = json.loads((folder / "client.json").read_text())
    assert client["access_token_ttl"] == TOKEN_TTL_S
    return str(authority.administer("POST", f"{TENANT}/clients", client)["client_secret"])
