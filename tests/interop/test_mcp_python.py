"""The official MCP SDK for Python: its server behind our library, and its OAuth client, which knows only that URL."""

import asyncio
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pytest
import requests
from mcp import Client
from mcp.client.oauth import AuthorizationFailedError, BrowserAuth, PreRegistrationRequiredError

from authority import TENANT, Authority, authority_in, bearer, claims_of
from cluster import PATIENCE_S, Json, reserved_address, wait_until
from deployment import PASSWORD
from example import service_environment
from programs import listening
from python_servers import PROGRAMS
from surfer import Surfer, asks_to_sign_in
from web import BlankPage, serving

OTHER_RESOURCE = "https://calendar.example/mcp"
ACCEPT = {"Accept": "application/json, text/event-stream"}


class Person:
    """Signs in when the SDK opens a browser, and answers the consent page."""

    def __init__(self, authority: Authority) -> None:
        self.id = authority.add_user(password=PASSWORD)
        self.decision = "allow"
        self.consent_pages: list[str] = []
        self._email = authority.administer("GET", f"{TENANT}/users/{self.id}")["email"]
        self._surfer = Surfer()

    async def open(self, url: str) -> None:
        await asyncio.to_thread(self._visit, url)

    def _visit(self, url: str) -> None:
        page = self._surfer.open(url)
        if asks_to_sign_in(page):
            page = self._surfer.submit(page, identity=self._email, password=PASSWORD)
        self.consent_pages.append(page.text)
        self._surfer.submit(page, decision=self.decision)


class Document(BlankPage):
    """A client id metadata document. As its client picks a free port each time, it names none."""

    def do_GET(self) -> None:
        document = {
            "client_id": f"https://{self.headers['Host']}/assistant.json",
            "client_name": "Assistant",
            "redirect_uris": ["http://127.0.0.1/cimd/callback"],
            "grant_types": ["authorization_code", "refresh_token"],
            "token_endpoint_auth_method": "none",
        }
        self.reply(200, [("Content-Type", "application/json")], json.dumps(document).encode())


@dataclass(frozen=True)
class Assistant:
    url: str
    auth: BrowserAuth

    def call(self, tool: str) -> Any:  # noqa: ANN401
        """What the tool returns, or `None` if it fails."""

        async def story() -> object:
            async with asyncio.timeout(PATIENCE_S), Client(self.url, auth=self.auth) as client:
                return (await client.call_tool(tool)).structured_content

        return asyncio.run(story())

    def tokens(self) -> Json:
        tokens = asyncio.run(self.auth.for_server(self.url).get_tokens())
        assert tokens is not None
        return {"access_token": tokens.access_token, "refresh_token": tokens.refresh_token}


@pytest.fixture(scope="module")
def lasting_authority(binary: Path, certificate: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Authority]:
    settings = {"outbound-allow": "127.0.0.1/32", "outbound-ca-file": certificate}
    with authority_in(binary, tmp_path_factory.mktemp("authority"), settings) as started:
        yield started


@pytest.fixture(scope="module")
def server(lasting_authority: Authority, tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    log = tmp_path_factory.mktemp("server") / "log"
    with reserved_address() as address:
        url, port = f"http://{address}/mcp", address.split(":")[1]
        lasting_authority.add_client(audiences=[url, OTHER_RESOURCE])
        command = [sys.executable, "-m", "uvicorn", "--app-dir", str(PROGRAMS), "--port", port, "mcp_service:app"]
        with listening(command, address, log, service_environment(lasting_authority) | {"QUORATE_AUDIENCE": url}):
            yield url


@pytest.fixture(scope="module")
def document(certificate: Path) -> Iterator[str]:
    with serving(Document, certificate) as origin:
        yield f"{origin}/assistant.json"


@pytest.fixture
def ada(authority: Authority) -> Person:
    set_registration(authority, "open")
    return Person(authority)


@pytest.fixture(params=["request", "document"])
def way(request: pytest.FixtureRequest) -> str:
    return str(request.param)


@pytest.fixture
def assistant(way: str, server: str, document: str, ada: Person) -> Assistant:
    url = document if way == "document" else None
    return Assistant(server, BrowserAuth("Assistant", client_metadata_url=url, open_url=ada.open))


def set_registration(authority: Authority, mode: str) -> None:
    authority.administer("PATCH", TENANT, {"settings": {"client_registration": mode, "registration_scopes": ["notes"]}})


def post(server: str, tokens: Json, method: str, params: Json, session: str | None = None) -> requests.Response:
    headers = ACCEPT | bearer(tokens) | ({"Mcp-Session-Id": session} if session else {})
    message: Json = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
    return requests.post(server, json=message, headers=headers, timeout=PATIENCE_S)


def initialize(server: str, tokens: Json) -> requests.Response:
    """In a version of the protocol that has sessions."""
    hello = {"protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": {"name": "test", "version": "1"}}
    return post(server, tokens, "initialize", hello)


def test_a_stranger_signs_a_person_in_refreshes_and_is_cut_off(
    authority: Authority, server: str, way: str, document: str, ada: Person, assistant: Assistant
) -> None:
    seen = assistant.call("whoami")
    claims, first = seen["claims"], assistant.tokens()
    assert (seen["subject"], seen["sdk_subject"], claims["aud"]) == (ada.id, ada.id, server)
    assert "notes" in claims["scope"].split()
    assert (claims["client_id"] == document) == (way == "document")
    path = f"{TENANT}/clients/{quote(claims['client_id'], safe='')}"
    assert authority.administer("GET", path)["self_registered"]["by"] == way
    assert all(words in ada.consent_pages[0] for words in ("Assistant", "chose its own name", server))

    assert assistant.call("read_documents") is None
    authority.allow(ada.id, "read")
    assert assistant.call("read_documents") == {"result": "the documents"}

    asyncio.run(assistant.auth.for_server(server).refresh())
    second, refreshed = assistant.tokens(), assistant.call("whoami")["claims"]
    assert second["refresh_token"] != first["refresh_token"]
    assert (refreshed["sid"], refreshed["aud"]) == (claims["sid"], server)
    assert refreshed["jti"] != claims["jti"]
    assert len(ada.consent_pages) == 1

    wait_until(lambda: assistant.call("whoami")["kept"], "the answer to be kept")
    authority.administer("DELETE", f"{TENANT}/sessions/{claims['sid']}", on=authority.nodes[2])
    assert initialize(server, second).json()["code"] == "revoked"
    # The refresh token is dead too, so the SDK has to ask her again.
    ada.decision = "deny"
    with pytest.raises(AuthorizationFailedError, match="access_denied"):
        assistant.call("whoami")
    assert len(ada.consent_pages) == 2


def test_with_registration_off_no_stranger_gets_as_far_as_a_page(
    authority: Authority, ada: Person, assistant: Assistant
) -> None:
    set_registration(authority, "off")
    with pytest.raises(PreRegistrationRequiredError):
        assistant.call("whoami")
    assert ada.consent_pages == []


def test_a_token_for_another_resource_is_refused(authority: Authority, server: str) -> None:
    def token_for(resource: str) -> Json:
        return authority.open_session(
            client=authority.add_client(audiences=[resource], scopes=["notes"]), scope="notes"
        )

    assert initialize(server, token_for(server)).ok
    reply = initialize(server, token_for(OTHER_RESOURCE))
    assert (reply.status_code, reply.json()["code"]) == (401, "wrong_audience")
    assert "resource_metadata=" in reply.headers["WWW-Authenticate"]


def test_an_mcp_session_serves_only_the_user_who_opened_it(authority: Authority, server: str) -> None:
    client = authority.add_client(audiences=[server], scopes=["notes"])
    ada, alan = (authority.open_session(name, client, scope="notes") for name in ("ada", "alan"))
    session = initialize(server, ada).headers["Mcp-Session-Id"]
    assert post(server, alan, "tools/call", {"name": "whoami"}, session).status_code == 404
    # A tool sees the token of its own request, and not that of the session's first.
    later = authority.refresh(ada, client)
    assert claims_of(later)["jti"] in post(server, later, "tools/call", {"name": "whoami"}, session).text
