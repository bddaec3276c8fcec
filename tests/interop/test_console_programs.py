"""The console's pages for programs: API keys, clients without a secret, and clients that register themselves."""

import json
import os
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import jwt
import pytest
import requests
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from jwt.algorithms import OKPAlgorithm
from playwright.sync_api import expect

from cluster import PATIENCE_S, Json, body_of
from console import MARKUP, Console
from deployment import ADA, Tenant
from web import BlankPage, serving

GRANT = "urn:ietf:params:oauth:grant-type:"
CALLBACK = "https://agent.example/callback"
KEY = Ed25519PrivateKey.generate()
PUBLIC_KEY = {**OKPAlgorithm.to_jwk(KEY.public_key(), as_dict=True), "kid": MARKUP}


def token_reply(tenant: Tenant, form: dict[str, str], auth: tuple[str, str] | None = None) -> requests.Response:
    url = f"{tenant.deployment.issuer}/oauth/token"
    return requests.post(url, data={"grant_type": "client_credentials", **form}, auth=auth, timeout=PATIENCE_S)


def changes_sent(console: Console) -> list[object]:
    """It grows by the body of each POST and PATCH from now on."""
    bodies: list[object] = []
    console.page.on("request", lambda sent: bodies.append(sent.post_data_json) if sent.post_data else None)
    return bodies


class Document(BlankPage):
    def do_GET(self) -> None:
        url = f"http://{self.headers['Host']}{self.path}"
        body = json.dumps({"client_id": url, "client_name": MARKUP, "redirect_uris": [CALLBACK]})
        self.reply(200, [("Content-Type", "application/json")], body.encode())


@pytest.fixture
def by_document(tenant: Tenant) -> Iterator[str]:
    """The id of a client that has registered by its metadata document. It has all that a path must escape."""
    resource = f"https://{tenant.id}.example/mcp"
    tenant.add_client("https://mcp.example", audiences=[resource])
    tenant.administer("PATCH", "", {"settings": {"client_registration": "open"}})
    with serving(Document) as origin:
        url = f"{origin}/an%20agent/client.json?v=1&os=a+b"
        query = {"client_id": url, "redirect_uri": CALLBACK, "response_type": "code", "resource": resource}
        query |= {"code_challenge": "a" * 43, "code_challenge_method": "S256"}
        authorize = f"{tenant.deployment.issuer}/oauth/authorize"
        reply = requests.get(authorize, params=query, allow_redirects=False, timeout=PATIENCE_S)
        assert reply.ok, reply.text
        yield url


def test_an_api_key_is_shown_once_listed_with_its_last_use_and_revoked(console: Console, tenant: Tenant) -> None:
    client = tenant.add_client("https://app.example", scopes=["read", "write"])["client_id"]
    console.as_admin(tenant)
    console.go("API keys")
    console.press("Create a key")
    console.submit({"Name": MARKUP}, "Create a key")
    expect(console.dialog.get_by_role("alert")).to_contain_text("Name the user or the client")
    console.sees("api-key-form", "Days that it lasts")
    console.submit({"User": ADA, "Scopes": "reports\nexports", "Days that it lasts": "7"}, "Create a key")
    console.sees("api-key", "Keep this key now")
    [key] = console.take()
    expect(console.row(MARKUP)).to_contain_text("never")
    assert key not in console.page.content()
    claims = tenant.validate(key)["claims"]
    assert (claims["scope"], claims["exp"] - claims["iat"]) == ("reports exports", 7 * 86_400)
    console.do("Create a key", fields={"Name": "Nightly", "Or client": client})
    console.take()
    expect(console.row("Nightly")).to_contain_text("read write")

    deadline = time.monotonic() + PATIENCE_S
    while console.row(MARKUP).locator("[data-label='Last used'] time").count() == 0:
        assert time.monotonic() < deadline, "its use is never shown"
        console.page.reload()
        expect(console.row(MARKUP)).to_be_visible()
    console.sees("api-keys", MARKUP)
    console.submit({"User": ADA}, "Find")
    expect(console.row("")).to_have_count(1)
    console.do("Revoke", claims["jti"])
    expect(console.page.get_by_text("That owner has no API key")).to_be_visible()
    assert tenant.validate(key)["code"] == "revoked"
    console.go("Audit")
    expect(console.row("api_key.revoke")).to_contain_text(claims["jti"])


def test_a_client_trades_its_secret_for_keys_and_a_private_key_is_not_sent(console: Console, tenant: Tenant) -> None:
    made = tenant.add_client("https://app.example", grant_types=["client_credentials"])
    client, credentials = made["client_id"], (made["client_id"], made["client_secret"])
    console.as_admin(tenant)
    sent = changes_sent(console)
    console.press(f"Edit {client}")
    console.unfold("Keys and workloads")
    for private in (OKPAlgorithm.to_jwk(KEY), "-----BEGIN PRIVATE KEY-----"):
        console.submit({"Public keys": private}, "Save")
        expect(console.dialog.get_by_role("alert")).to_contain_text("holds a private key")
    console.submit({"Public keys": json.dumps([PUBLIC_KEY]), "JWKS URL": "https://app.example/keys"}, "Save")
    expect(console.dialog.get_by_role("alert")).to_contain_text("either")
    console.submit({"JWKS URL": ""}, "Save")
    expect(console.row(client).locator("[data-label=Client] .badge")).to_have_text(["secret", "keys"])
    assert sent == [{"jwks": {"keys": [PUBLIC_KEY]}}]
    assert token_reply(tenant, {}, credentials).status_code == 200

    console.do("End secret", client)
    assert token_reply(tenant, {}, credentials).status_code == 401
    expect(console.row(client).locator("[data-label=Client] .badge")).to_have_text(["keys"])
    console.press(f"Edit {client}")
    console.submit({"Public keys": ""}, "Save")
    console.confirm("cannot authenticate", "Lock it out")
    assert tenant.administer("GET", f"/clients/{client}")["jwks"] is None


def test_an_edit_sends_only_what_was_changed(console: Console, tenant: Tenant) -> None:
    audience = f"orders-{tenant.id}"
    claims = {"repository_id": 2**63 + 1, "ref": MARKUP}
    workload = {"issuer": "https://ci.example", "subject": "repo:acme/*", "claims": claims}
    workload["jwks"] = {"keys": [PUBLIC_KEY]}
    console.as_admin(tenant)
    console.press("Add a client")
    console.unfold("Keys and workloads")
    console.unfold("DPoP and pushed requests")
    rights: dict[str, str | bool] = {"device_code": True, "token-exchange": True, "delegate": True}
    fields = {"Name": "Deploy", "Audiences": audience, "Own audiences": audience, "Workloads": json.dumps(workload)}
    console.submit({**rights, **fields, "It must use DPoP": True}, "Add a client")
    expect(console.page.locator("dialog")).to_have_count(0)
    [stored] = tenant.administer("GET", "/clients")["items"]
    expected = {
        "grant_types": ["client_credentials", f"{GRANT}device_code", f"{GRANT}token-exchange"],
        "permissions": ["delegate"],
        "own_audiences": [audience],
        "workload": [workload],
        "token_endpoint_auth_method": "private_key_jwt",
        "dpop_bound_access_tokens": True,
    }
    assert stored | expected == stored

    console.page.get_by_role("link", name="Deploy").click()
    console.sees("client", "repo:acme/*")
    sent = changes_sent(console)
    console.press(f"Edit {stored['client_id']}")
    console.dialog.get_by_label("It must use DPoP").scroll_into_view_if_needed()
    console.sees("client-form-workloads", "Outside tokens")
    console.submit({"register": True, "It must push its authorization requests": True}, "Save")
    expect(console.row("Pushed requests")).to_contain_text("required")
    console.press(f"Edit {stored['client_id']}")
    shown = console.dialog.get_by_label("Workloads").input_value()
    console.submit({"Workloads": shown.replace("acme", "globex")}, "Save")
    expect(console.row("globex", "Workloads")).to_contain_text(str(2**63 + 1))
    assert sent == [
        {"permissions": ["delegate", "register"], "require_pushed_authorization_requests": True},
        {"workload": [workload | {"subject": "repo:globex/*"}]},
    ]


def test_registration_is_opened_and_narrowed(console: Console, tenant: Tenant) -> None:
    def settings() -> list[object]:
        stored = tenant.administer("GET", "")["settings"]
        return [stored[name] for name in ("client_registration", "registration_audiences", "registration_scopes")]

    any_url, listed = "They may ask for any of this tenant's audiences that is a URL", "Or only for these audiences"
    console.as_admin(tenant)
    console.press("Change self-registration")
    console.dialog.get_by_label("Registration").select_option("open")
    console.submit({"Scopes": "read", listed: "https://mcp.example"}, "Save")
    expect(console.dialog.get_by_role("alert")).to_contain_text("Either")
    console.sees("registration-form", listed)
    console.submit({any_url: False}, "Save")
    expect(console.page.get_by_text("Audiences: https://mcp.example.")).to_be_visible()
    assert settings() == ["open", ["https://mcp.example"], ["read"]]
    console.do("Change", "self-registration", {listed: ""}, then="Save")
    expect(console.page.get_by_text("Audiences: none.")).to_be_visible()
    assert settings() == ["open", [], ["read"]]
    console.do("Change", "self-registration", {any_url: True}, then="Save")
    assert settings() == ["open", None, ["read"]]


def test_clients_that_registered_themselves_are_marked_and_managed(
    console: Console, tenant: Tenant, by_document: str
) -> None:
    metadata = {"client_name": "Agent", "redirect_uris": [CALLBACK]}
    by_request = body_of(tenant.deployment.call("POST", f"/oauth/register?tenant={tenant.id}", metadata))["client_id"]
    console.as_admin(tenant)
    expect(console.row("self-registered")).to_have_count(2)
    console.sees("self-registered", MARKUP)
    console.do("Edit", by_request, {"Name": "Known agent", "refresh_token": True}, then="Save")
    expect(console.row("Known agent")).to_contain_text("refresh_token")

    console.page.get_by_role("link", name=MARKUP).click()
    console.sees("client-by-document", "by its metadata document")
    console.do("Edit", by_document, {"Seconds that an access token lasts": "60"}, then="Save")
    assert tenant.administer("GET", f"/clients/{quote(by_document, safe='')}")["access_token_ttl"] == 60
    console.do("Delete", by_document)
    expect(console.row("self-registered")).to_have_count(1)
    console.go("Audit")
    expect(console.row("client.register")).to_have_count(2)


def test_the_command_line_takes_a_url_for_an_id_too(binary: Path, tenant: Tenant, by_document: str) -> None:
    def clients(*words: str) -> str:
        command = [str(binary), "clients", *words, "--tenant", tenant.id, "--url", tenant.deployment.nodes[0].url]
        environment = {**os.environ, "QUORATE_TOKEN": tenant.deployment.operator}
        return subprocess.check_output(command, env=environment, text=True, timeout=PATIENCE_S)

    [row] = [line for line in clients("list").splitlines() if line.startswith(by_document)]
    assert row.split()[-3:] == ["document", "yes", "-"]
    clients("change", by_document, "--access-token-ttl", "1m")
    assert json.loads(clients("show", by_document, "--json"))["access_token_ttl"] == 60
    clients("delete", by_document, "--yes")
    assert by_document not in clients("list")


def test_the_audit_names_workloads_delegates_and_api_keys(console: Console, tenant: Tenant) -> None:
    rule = {"issuer": "https://ci.example", "subject": "repo:acme/*", "jwks": {"keys": [PUBLIC_KEY]}}
    stock = f"stock-{tenant.id}"
    rights: Json = {"grant_types": [f"{GRANT}token-exchange"], "permissions": ["delegate"], "audiences": [stock]}
    own = {"audiences": [stock, f"agent-{tenant.id}"], "own_audiences": [f"agent-{tenant.id}"]}
    agent = tenant.add_client("https://app.example", workload=[rule], **(rights | own))["client_id"]
    console.as_admin(tenant)
    [user] = tenant.administer("GET", "/users")["items"]
    wanted = {"name": "Script", "user_id": user["id"], "audience": own["own_audiences"]}
    key = tenant.administer("POST", "/api-keys", wanted)
    claims = {"iss": rule["issuer"], "sub": f"repo:acme/{MARKUP}", "aud": tenant.deployment.issuer}
    form = {
        "grant_type": f"{GRANT}token-exchange",
        "subject_token": key["key"],
        "subject_token_type": "urn:ietf:params:oauth:token-type:access_token",
        "audience": stock,
        "client_id": agent,
        "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        "client_assertion": jwt.encode({**claims, "exp": int(time.time()) + 300}, KEY, "EdDSA", {"kid": MARKUP}),
    }
    body_of(token_reply(tenant, form))

    console.go("Audit")
    expect(console.row("delegation")).to_contain_text(f"for {stock} · through {agent} · API key {key['id']}")
    expect(console.row("workload")).to_contain_text("issued by https://ci.example")
    console.sees("audit-of-programs", MARKUP)
