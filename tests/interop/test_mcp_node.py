"""The guide's MCP server, and the TypeScript SDK's client, which has met neither it nor the cluster."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path

import pytest

from cluster import Json, reserved_address
from deployment import Deployment, Tenant, deployed
from manual import ROOT, Page
from node_app import LIBRARY
from node_remote import CALLBACK, Person, Remote, remote
from programs import installed, listening
from web import BlankPage, serving

SERVER = LIBRARY / "test/mcp-server.js"
METADATA = {
    "client_name": "Assistant",
    "redirect_uris": [CALLBACK],
    "grant_types": ["authorization_code", "refresh_token"],
    "token_endpoint_auth_method": "none",
}


class Document(BlankPage):
    def do_GET(self) -> None:
        document = {"client_id": f"https://{self.headers['Host']}{self.path}", **METADATA}
        self.reply(200, [("Content-Type", "application/json")], json.dumps(document).encode())


@pytest.fixture(scope="module")
def deployment(binary: Path, certificate: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Deployment]:
    """The SDK insists that a document's URL is https."""
    settings = {"outbound-allow": "127.0.0.1/32", "outbound-ca-file": certificate}
    with deployed(binary, tmp_path_factory.mktemp("deployment"), settings, certificate) as started:
        yield started


@pytest.fixture
def tenant(deployment: Deployment, request: pytest.FixtureRequest) -> Tenant:
    """A new one, unless the test names one."""
    tenant = Tenant(deployment, request.param) if hasattr(request, "param") else deployment.add_tenant("Engines")
    tenant.administer("PATCH", "", {"settings": {"client_registration": "open", "registration_scopes": ["notes"]}})
    return tenant


@pytest.fixture
def server(deployment: Deployment, tenant: Tenant, tmp_path: Path) -> Iterator[str]:
    with reserved_address() as address:
        url = f"http://{address}/mcp"
        own = {"name": "Notes", "grant_types": ["client_credentials"], "permissions": ["lease"], "audiences": [url]}
        client = tenant.administer("POST", "/clients", own)
        environment = os.environ | {
            "NODES": ",".join(node.url for node in deployment.nodes),
            "ISSUER": deployment.issuer,
            "CLIENT_ID": client["client_id"],
            "CLIENT_SECRET": client["client_secret"],
            "MCP_URL": url,
            "PORT": address.split(":")[1],
        }
        log = tmp_path / "server.log"
        with listening([installed("node"), str(SERVER)], address, log, environment):
            yield url
        assert "every request will ask a node" not in log.read_text()


def assistant(server: str, folder: Path, **settings: object) -> AbstractContextManager[Remote]:
    return remote("mcp-client", folder, server=server, metadata=METADATA, **settings)


def lives_and_is_revoked(client: Remote, tenant: Tenant) -> tuple[Json, list[str]]:
    """Returns what the client had saved once it was signed in, and the paths that it had asked for on the way."""
    user = tenant.add_user(email=f"{uuid.uuid4()}@example.com")
    assert client.refusal("callTool", name="whoami") == "sign_in_needed"
    steps = client.steps()
    assert steps[:2] == [("/mcp", 401, "missing_token"), ("/.well-known/oauth-protected-resource/mcp", 200, None)]
    client.call("finish", callback=Person().allow(client.call("saved")["authorizationUrl"], user["email"]))

    first = client.call("saved")
    caller = client.call("callTool", name="whoami")
    assert (caller["subject"], caller["clientId"]) == (user["id"], first["client"]["client_id"])
    assert "notes" in caller["scopes"]

    client.call("spoilAccessToken")
    assert client.call("callTool", name="whoami") == caller
    assert ("/oauth/token", 200, None) in client.steps()
    assert client.call("saved")["tokens"]["refresh_token"] != first["tokens"]["refresh_token"]

    tenant.administer("DELETE", f"/sessions?subject={user['id']}")
    assert client.refusal("callTool", name="whoami") == "sign_in_needed"
    assert client.steps()[0] == ("/mcp", 401, "revoked")
    assert ("/oauth/token", 400, "invalid_grant") in client.steps()
    return first, [path for path, _, _ in steps]


def test_the_guide_shows_the_server_that_runs_here() -> None:
    assert SERVER.read_text() in [block.text for block in Page(ROOT / "docs/guides/nodejs.md").blocks]


# The SDK's request to register names no tenant.
@pytest.mark.parametrize("tenant", ["default"], indirect=True)
@pytest.mark.parametrize("token_type", ["Bearer", "DPoP"])
def test_a_client_registers_itself(server: str, tenant: Tenant, tmp_path: Path, token_type: str) -> None:
    with assistant(server, tmp_path, dpop=token_type == "DPoP") as client:
        saved, paths = lives_and_is_revoked(client, tenant)

    assert "/oauth/register" in paths
    assert saved["tokens"]["token_type"] == token_type
    assert tenant.administer("GET", f"/clients/{saved['client']['client_id']}")["self_registered"]["by"] == "request"


def test_a_client_is_known_by_its_document(server: str, tenant: Tenant, certificate: Path, tmp_path: Path) -> None:
    with serving(Document, certificate) as origin, assistant(server, tmp_path, document=f"{origin}/id.json") as client:
        saved, paths = lives_and_is_revoked(client, tenant)

    assert "/oauth/register" not in paths
    assert saved["client"]["client_id"] == f"{origin}/id.json"
