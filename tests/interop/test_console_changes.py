"""Changes at the console that must undo nothing else, and its pages for settings, clients' secrets and webhooks."""

import base64
from collections.abc import Iterator
from pathlib import Path

import pytest
import requests
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from jwt.algorithms import OKPAlgorithm
from playwright.sync_api import FilePayload, Route, expect

from authority import authority_in
from cluster import OPERATOR_PASSWORD, PATIENCE_S, Json, body_of, reserved_address
from console import MARKUP, Console
from deployment import Deployment, Tenant

LOGO = b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 9 9"><circle cx="4.5" cy="4.5" r="4" fill="teal"/></svg>'


@pytest.fixture(scope="module")
def deployment(binary: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Deployment]:
    """One node is enough here."""
    with authority_in(binary, tmp_path_factory.mktemp("alone"), {"outbound-allow": "127.0.0.1/32"}, ["n1"]) as alone:
        login = alone.nodes[0].post("/v1/admin/login", {"username": "admin", "password": OPERATOR_PASSWORD})
        yield Deployment(alone.issuer, alone.nodes, login["session_token"])


@pytest.fixture
def nowhere() -> Iterator[str]:
    """A URL on loopback at which nothing listens."""
    with reserved_address() as address:
        yield f"http://{address}/hook"


def add_service(tenant: Tenant, **fields: object) -> Json:
    return tenant.administer("POST", "/clients", {"name": "Till", "grant_types": ["client_credentials"], **fields})


def grant(tenant: Tenant, client: str, secret: str) -> requests.Response:
    url, form = f"{tenant.deployment.issuer}/oauth/token", {"grant_type": "client_credentials"}
    return requests.post(url, data=form, auth=(client, secret), timeout=PATIENCE_S)


def test_an_edit_undoes_no_other_admins_change_and_loses_nothing_that_was_typed(
    console: Console, tenant: Tenant
) -> None:
    client = add_service(tenant, scopes=["read", "old"])["client_id"]
    console.as_admin(tenant)
    console.press(f"Edit {client}")
    theirs = {"name": "Theirs", "scopes": ["read", "theirs"], "access_token_ttl": 60}
    tenant.administer("PATCH", f"/clients/{client}", theirs)
    console.submit({"Name": "Mine", "Scopes": "read\nold\nmine"}, "Save")
    console.sees("conflict", "Name is now “Theirs”. Saving replaces that with yours.")
    assert tenant.administer("GET", f"/clients/{client}").items() >= theirs.items()

    console.press("Save")
    expect(console.dialog).to_have_count(0)
    both = {"name": "Mine", "scopes": ["read", "mine", "theirs"], "access_token_ttl": 60}
    assert tenant.administer("GET", f"/clients/{client}").items() >= both.items()

    expect(console.row("Mine")).to_be_visible()
    console.press(f"Edit {client}")
    tenant.deployment.call("DELETE", f"/v1/tenants/{tenant.id}/clients/{client}", bearer=tenant.deployment.operator)
    console.submit({"Name": "Too late"}, "Save")
    expect(console.dialog.get_by_role("alert")).to_contain_text("someone else has deleted this")


def test_two_orders_of_permission_levels_are_not_passed_off_as_merged(console: Console, tenant: Tenant) -> None:
    console.as_admin(tenant)
    console.go("Settings")
    console.press("Change roles")
    tenant.set(permission_levels=[{"group": "top", "level": "t"}])
    console.submit({"Permission levels": "mine = m"}, "Save")
    expect(console.dialog.get_by_role("alert")).to_contain_text("is now top = t. Saving replaces that with yours.")


def test_an_edit_is_saved_and_still_guarded_while_a_member_runs_release_1(console: Console, tenant: Tenant) -> None:
    def refuse_conditions(route: Route) -> None:
        if "if-match" in route.request.headers:
            route.fulfill(status=409, json={"code": "upgrade_pending"})
        else:
            route.fallback()

    client = add_service(tenant)["client_id"]
    console.page.route(f"**/clients/{client}", refuse_conditions)
    console.as_admin(tenant)
    console.press(f"Edit {client}")
    tenant.administer("PATCH", f"/clients/{client}", {"scopes": ["theirs"]})
    console.submit({"Scopes": "mine"}, "Save")
    expect(console.dialog.get_by_role("alert")).to_contain_text("someone else has changed this")
    console.press("Save")
    expect(console.dialog).to_have_count(0)
    assert tenant.administer("GET", f"/clients/{client}")["scopes"] == ["mine", "theirs"]


def test_new_secret_never_takes_a_clients_certificate_away(console: Console, tenant: Tenant) -> None:
    client = add_service(tenant)["client_id"]
    console.as_admin(tenant)
    console.press(f"New secret {client}")
    tenant.administer("PATCH", f"/clients/{client}", {"tls_client_auth_san_dns": "till.example"})
    console.press("New secret")
    expect(console.dialog.get_by_role("alert")).to_contain_text("Nothing was done")
    console.press("Cancel")
    expect(console.row(client)).to_contain_text("certificate")
    expect(console.page.get_by_role("button", name="New secret")).to_have_count(0)
    assert tenant.administer("GET", f"/clients/{client}")["tls_client_auth_san_dns"] == "till.example"

    console.page.get_by_role("link", name="Till").click()
    console.press(f"Use a secret instead {client}")
    console.confirm("Its certificate stops working at once", "Cancel")


def test_a_client_that_has_lost_its_last_key_is_not_listed_with_a_secret(console: Console, tenant: Tenant) -> None:
    key = OKPAlgorithm.to_jwk(Ed25519PrivateKey.generate().public_key(), as_dict=True)
    client = add_service(tenant, jwks={"keys": [key]})["client_id"]
    tenant.administer("PATCH", f"/clients/{client}", {"jwks": None})
    console.as_admin(tenant)
    expect(console.row(client).locator("[data-label=Client] .badge")).to_have_text(["cannot authenticate"])


def test_a_clients_secrets_overlap_and_it_is_revoked_disabled_and_enabled(
    console: Console, tenant: Tenant, nowhere: str
) -> None:
    grants = ["client_credentials", "authorization_code"]
    made = tenant.add_client("https://app.example", name="Till", grant_types=grants, backchannel_logout_uri=nowhere)
    client, old = made["client_id"], made["client_secret"]
    console.as_admin(tenant)
    console.page.get_by_role("link", name="Till").click()
    console.press(f"New secret {client}")
    console.dialog.get_by_label("The old secret ends").select_option("In an hour")
    console.press("New secret")
    _, new = console.take()
    console.sees("client-overlap", "The old secret works until")
    expect(console.row("Back-channel logout")).to_contain_text("none waiting")
    token = body_of(grant(tenant, client, old))["access_token"]
    console.do("End old secret", client)
    assert grant(tenant, client, old).status_code == 401

    console.do("Revoke tokens", client)
    assert (tenant.validate(token)["code"], grant(tenant, client, new).status_code) == ("revoked", 200)
    console.do("Disable", client)
    expect(console.row("State")).to_contain_text("disabled")
    assert grant(tenant, client, new).status_code == 401
    console.do("Enable", client)
    assert grant(tenant, client, new).status_code == 200


def test_no_button_of_a_crowded_row_is_cut_off_on_a_small_laptop(console: Console, tenant: Tenant) -> None:
    add_service(tenant, audiences=[f"https://{tenant.id}.example/orders"], tenants=["default"])
    console.as_operator(tenant.deployment.issuer)
    console.page.goto(f"{tenant.deployment.issuer}/console#/tenants/{tenant.id}/clients")
    console.sees("crowded", "Till")


def test_a_webhook_is_added_disabled_enabled_and_given_a_new_secret(
    console: Console, tenant: Tenant, nowhere: str
) -> None:
    def stored() -> Json:
        return dict(tenant.administer("GET", "/webhooks")["items"][0])

    console.as_admin(tenant)
    console.go("Webhooks")
    console.do("Add a webhook", fields={"URL": nowhere, "token_revoked": False})
    [first] = console.take()
    assert "token_revoked" not in stored()["events"]
    console.do("Edit", nowhere, {"token_revoked": True}, then="Save")
    console.do("Disable", nowhere)
    console.sees("webhooks", "By an admin")
    console.do("Enable", nowhere)
    console.press(f"New secret {nowhere}")
    console.dialog.get_by_label("The old secret ends").select_option("In a day")
    console.press("New secret")
    assert console.take() != [first]
    expect(console.row(nowhere)).to_contain_text("The old secret works until")
    assert stored()["enabled"]
    assert "token_revoked" in stored()["events"]
    console.do("Delete", nowhere)
    expect(console.page.get_by_text("There are no webhooks")).to_be_visible()


def test_an_admin_changes_the_tenants_settings(console: Console, tenant: Tenant, nowhere: str) -> None:
    console.as_admin(tenant)
    console.go("Settings")
    console.do("Change", "signing in", {"People can create an account": True}, then="Save")
    console.do("Change", "your own backend", {"Login URL": nowhere, "Secret": "hush"}, then="Save")
    console.press("Change roles")
    console.submit({"Second admin role": "owner", "Permission levels": "nonsense"}, "Save")
    expect(console.dialog.get_by_role("alert")).to_contain_text("GROUP = LEVEL")
    console.submit({"Permission levels": "cn=ops = technician"}, "Save")
    expect(console.dialog).to_have_count(0)
    console.sees("settings", "cn=ops = technician")
    expected = {
        "registration": True,
        "backend": {"login_url": nowhere, "register_url": None},
        "admin_role": "owner",
        "permission_levels": [{"group": "cn=ops", "level": "technician"}],
    }
    assert tenant.administer("GET", "")["settings"].items() >= expected.items()

    console.press("Change your own backend")
    console.submit({"Registration URL": nowhere}, "Save")
    expect(console.dialog).to_contain_text("Save it with no secret?")
    console.press("Cancel")
    console.press("Cancel")
    console.page.get_by_role("link", name="The built-in client").click()
    console.do("Edit", f"quorate:{tenant.id}", {"Seconds that an access token lasts": "120"}, then="Save")
    assert body_of(tenant.sign_in())["expires_in"] == 120


def test_a_logo_and_a_colour_are_previewed_saved_and_removed(console: Console, tenant: Tenant) -> None:
    def branding() -> tuple[str | None, str | None]:
        settings = tenant.administer("GET", "")["settings"]
        return settings["logo"], settings["color"]

    console.as_admin(tenant)
    console.go("Settings")
    console.press("Change branding")
    picker = console.dialog.get_by_label("Logo", exact=True)
    picker.set_input_files(FilePayload(name="large.png", mimeType="image/png", buffer=bytes(65 * 1024)))
    expect(console.dialog.get_by_role("alert")).to_contain_text("the most is 64 KiB")
    picker.set_input_files(FilePayload(name="logo.svg", mimeType="image/svg+xml", buffer=LOGO))
    console.dialog.get_by_label("Name").fill(MARKUP)
    console.dialog.get_by_label("Colour", exact=True).fill("#FFD000")
    expect(console.dialog.get_by_alt_text("The logo")).to_be_visible()
    expect(console.dialog.get_by_text("Sign in")).to_have_css("background-color", "rgb(255, 208, 0)")
    console.sees("branding", MARKUP)
    console.press("Save")
    expect(console.page.locator("main").get_by_alt_text("The logo")).to_be_visible()
    assert branding() == (f"data:image/svg+xml;base64,{base64.b64encode(LOGO).decode()}", "#ffd000")

    console.press("Change branding")
    console.press("Remove the image")
    console.submit({"Colour": ""}, "Save")
    expect(console.page.get_by_alt_text("The logo")).to_have_count(0)
    assert branding() == (None, None)

    console.press("Change signing in")
    console.submit({"Require a second factor": True, "Offer the password form beside the providers": True}, "Save")
    console.confirm("It holds for admins too", "Require it")
    settings = tenant.administer("GET", "")["settings"]
    assert (settings["require_second_factor"], settings["show_password_form"]) == (True, True)
