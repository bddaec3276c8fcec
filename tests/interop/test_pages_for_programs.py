"""The pages on which a person lets in a device, or a client that registered itself, in Chromium."""

import pytest
import requests

from cluster import PATIENCE_S, Json, body_of
from deployment import ADA, Tenant
from relying_party import RelyingParty
from visitor import Visitor

DEVICE_CODE = "urn:ietf:params:oauth:grant-type:device_code"
ALERT = "[role=alert]"
DECISION = "button[name=decision]"
MARKUP = "\"'></title><b id=injected>&amp;</b><img src=/x>"
UNBROKEN = "W" * 50


class Device:
    def __init__(self, tenant: Tenant, name: str = "Notebook CLI", user_agent: str = "notebook/2.1 (Linux)") -> None:
        self._issuer = tenant.deployment.issuer
        fields = {"name": name, "public": True, "grant_types": [DEVICE_CODE], "scopes": ["notes"]}
        self._client = {"client_id": tenant.administer("POST", "/clients", fields)["client_id"]}
        url, headers = f"{self._issuer}/oauth/device_authorization", {"User-Agent": user_agent}
        self.shows = body_of(requests.post(url, self._client | {"scope": "notes"}, headers=headers, timeout=PATIENCE_S))

    def poll(self) -> Json:
        form = self._client | {"grant_type": DEVICE_CODE, "device_code": self.shows["device_code"]}
        return dict(requests.post(f"{self._issuer}/oauth/token", form, timeout=PATIENCE_S).json())


@pytest.fixture
def ada(tenant: Tenant) -> Json:
    return tenant.add_user()


def resource_of(tenant: Tenant) -> str:
    return f"https://notes.example/{tenant.id[:8]}/mcp"


def self_registered(tenant: Tenant, name: str, redirect_uri: str) -> RelyingParty:
    tenant.administer("POST", "/clients", {"name": "Notes", "grant_types": [], "audiences": [resource_of(tenant)]})
    tenant.administer("PATCH", "", {"settings": {"client_registration": "open"}})
    metadata = {"client_name": name, "redirect_uris": [redirect_uri], "token_endpoint_auth_method": "none"}
    client = body_of(tenant.deployment.call("POST", f"/oauth/register?tenant={tenant.id}", metadata))
    return RelyingParty(tenant.deployment.issuer, client)


def sees_only_text(visitor: Visitor, name: str, selector: str) -> str:
    assert visitor.page.locator("#injected, img").count() == 0
    return visitor.sees(name, selector)


def test_a_mistyped_code_is_corrected_and_the_device_approved(tenant: Tenant, ada: Json, visitor: Visitor) -> None:
    device = Device(tenant)
    code = device.shows["user_code"]
    visitor.open(device.shows["verification_uri"])
    visitor.sees("device", "input[name=user_code]")

    visitor.type("user_code", "BCDF-GHJK")
    visitor.enter()
    visitor.sees("device-wrong-code", ALERT)
    assert visitor.page.input_value("[name=user_code]") == "BCDF-GHJK"

    visitor.type("user_code", code.lower().replace("-", " "))
    visitor.enter()
    visitor.sign_in()
    text = visitor.sees("device-consent", DECISION)
    for fact in ("Notebook CLI", ADA, code, "127.0.0.1", "notebook/2.1 (Linux)"):
        assert fact in text
    assert device.poll()["error"] == "authorization_pending"

    visitor.allow()
    assert "Device connected" in visitor.sees("device-approved")
    for revisit in (visitor.reload, visitor.back):
        revisit()
        assert "Device connected" in visitor.text
    assert tenant.validate(device.poll()["access_token"])["claims"]["sub"] == ada["id"]


@pytest.mark.usefixtures("ada")
def test_a_device_is_denied_and_its_link_is_then_dead(tenant: Tenant, visitor: Visitor) -> None:
    device = Device(tenant)
    visitor.open(device.shows["verification_uri_complete"])
    visitor.sign_in()
    assert device.shows["user_code"] in visitor.text

    visitor.choose("button[value=deny]")
    assert "Device denied" in visitor.sees("device-denied")
    assert device.poll()["error"] == "access_denied"

    visitor.open(device.shows["verification_uri_complete"])
    visitor.sees("device-spent-code", ALERT)


@pytest.mark.usefixtures("ada")
def test_what_a_device_says_of_itself_is_shown_as_text(tenant: Tenant, visitor: Visitor) -> None:
    device = Device(tenant, f"client {MARKUP}{UNBROKEN}", f"agent {MARKUP}{UNBROKEN * 20}")

    visitor.open(f"{device.shows['verification_uri']}?user_code=%22%3E%3Cb%20id%3Dinjected%3E")
    sees_only_text(visitor, "markup-device-code", ALERT)
    assert visitor.page.input_value("[name=user_code]") == '"><b id=injected>'

    visitor.open(device.shows["verification_uri_complete"])
    visitor.sign_in()
    text = sees_only_text(visitor, "markup-device-consent", DECISION)
    assert f"client {MARKUP}" in text
    assert f"agent {MARKUP}" in text
    assert visitor.page.locator("dl").evaluate("facts => facts.offsetHeight") < 100, "it crowds out the warning"


@pytest.mark.usefixtures("ada")
def test_a_client_that_registered_itself_comes_with_a_warning_each_time(
    tenant: Tenant, visitor: Visitor, application: str
) -> None:
    party = self_registered(tenant, "Desk Assistant", f"{application}/callback")
    visitor.open(party.authorization_url(resource=resource_of(tenant)))
    visitor.sign_in()

    text = visitor.sees("stranger-consent", ".caution")
    for fact in ("Desk Assistant", resource_of(tenant), "chose its own name", "a program on this computer"):
        assert fact in text
    visitor.allow()
    assert party.identity(party.redeem(visitor))["email"] == ADA

    visitor.open(party.authorization_url(resource=resource_of(tenant)))
    assert visitor.sees("stranger-consent", DECISION) == text


@pytest.mark.usefixtures("ada")
def test_a_strangers_name_is_shown_as_text_beside_where_access_goes(tenant: Tenant, visitor: Visitor) -> None:
    host = f"accounts.bank.example.{UNBROKEN.lower()}.example"
    party = self_registered(tenant, f"{MARKUP}{UNBROKEN}", f"https://{host}/callback")

    visitor.open(party.authorization_url(resource=resource_of(tenant)))
    assert MARKUP in sees_only_text(visitor, "markup-stranger-sign-in", "input[name=password]")
    visitor.sign_in()
    assert MARKUP in sees_only_text(visitor, "markup-stranger-consent", DECISION)
    assert host in visitor.page.inner_text(".caution")
