"""The console's pages for a tenant's admins and users, in Chromium. Each request lands on the next of three nodes."""

import requests
from playwright.sync_api import expect

from cluster import PATIENCE_S, body_of
from console import MARKUP, Console
from deployment import ADA, PASSWORD, Tenant, refusal

GRACE = "grace@example.com"


def test_a_clients_secret_is_shown_once_and_its_name_stays_text(console: Console, tenant: Tenant) -> None:
    def grant(client: str, secret: str) -> int:
        url, form = f"{tenant.deployment.issuer}/oauth/token", {"grant_type": "client_credentials"}
        return requests.post(url, data=form, auth=(client, secret), timeout=PATIENCE_S).status_code

    console.as_admin(tenant)
    console.press("Add a client")
    console.submit({"Name": MARKUP, "Id": "not an id"}, "Add a client")
    expect(console.dialog.get_by_role("alert")).to_contain_text("client_id")
    expect(console.dialog.get_by_role("alert")).not_to_contain_text("Correlation id")
    console.sees("client-form", "Redirect URIs")
    console.submit({"Id": ""}, "Add a client")
    console.sees("secret", "Keep this secret now")
    for _ in range(3):
        console.page.keyboard.press("Escape")
    client, secret = console.take()
    assert grant(client, secret) == 200
    console.sees("clients", MARKUP)
    assert secret not in console.page.content()

    console.do("Edit", client, {"Scopes": "read\nwrite"}, then="Save")
    stored = tenant.administer("GET", f"/clients/{client}")
    assert (stored["name"], stored["scopes"]) == (MARKUP, ["read", "write"])
    console.do("New secret", client)
    assert [grant(*console.take()), grant(client, secret)] == [200, 401]
    console.do("Delete", client)
    expect(console.page.get_by_text("There are no clients yet")).to_be_visible()


def test_a_user_is_given_policies_impersonated_and_signed_out(console: Console, tenant: Tenant) -> None:
    console.as_admin(tenant)
    page = console.page
    console.go("Users")
    console.do("Add a user", fields={"Address": GRACE, "Name": MARKUP, "Password": PASSWORD})
    console.do("Edit", GRACE, {"Roles": "auditor"}, then="Save")
    expect(console.row(MARKUP)).to_contain_text("auditor")
    console.sees("users", MARKUP)

    console.go("Policies")
    console.do("Add a template", fields={"Policy id": "readers", "Resource": "reports", "read": True})
    console.do("Assign", "readers", {"Users": f"{GRACE}\n{ADA}"})
    own: dict[str, str | bool] = {"User": GRACE, "Policy id": "own", "Resource": "orders", "write": True}
    console.do("Add a policy", fields={**own, "Conditions": '{"department": "finance"}'})
    console.do("Edit", "readers", {"export": True}, then="Save")
    expect(console.row("read, export", "Users' policies")).to_have_count(2)
    console.row("finance").get_by_role("button", name="Edit").click()
    console.submit({"approve": True}, "Save")
    expect(console.row("finance")).to_contain_text("write, approve")
    console.sees("policies", "finance")

    console.go("Impersonations")
    console.do("Impersonate", fields={"User": GRACE, "Reason": MARKUP})
    assert tenant.validate(console.take()[0])["claims"]["impersonator_email"] == ADA
    console.sees("impersonations", MARKUP)
    console.row(MARKUP).get_by_role("button").click()
    console.press("End")
    expect(console.row(MARKUP)).to_contain_text("revoked")

    login = {"tenant": tenant.id, "identity": GRACE, "password": PASSWORD}
    url = f"{tenant.deployment.issuer}/v1/auth/login"
    token = body_of(requests.post(url, json=login, headers={"User-Agent": MARKUP}, timeout=PATIENCE_S))["access_token"]
    console.go("Token")
    console.submit({"Access token": f"Bearer {token}\n"}, "Ask every node")
    expect(console.row("valid", "Verdicts")).to_have_count(3)
    console.sees("token", "permission_level")

    console.go("Sessions")
    console.submit({"Subject": GRACE}, "Find")
    console.sees("sessions", MARKUP)
    console.do("End all")
    expect(page.get_by_text("There is no active session")).to_be_visible()
    console.go("Token")
    console.submit({"Access token": token}, "Ask every node")
    expect(console.row("revoked", "Verdicts")).to_have_count(3)

    console.go("Audit")
    console.sees("tenant-audit", "session.revoke_subject")
    console.go("Users")
    console.do("Lock", GRACE)
    assert refusal(tenant.sign_in(identity=GRACE)) == (403, "locked")
    console.do("Delete", GRACE)
    expect(console.row(GRACE)).to_have_count(0)


def test_roles_groups_and_clients_get_policies_and_an_edit_drops_nothing(console: Console, tenant: Tenant) -> None:
    attributes = {"badge": 2**63 + 1, "desk": "night"}
    grace = tenant.add_user(email=GRACE, attributes=attributes)["id"]
    tenant.administer("PUT", f"/users/{grace}/policies/own", {"resource": "orders", "actions": ["read", "refund"]})
    mappings = [{"claim": "desk", "from": "attributes.desk"}]
    client = tenant.add_client("https://app.example", claim_mappings=mappings)
    shared = tenant.add_client("https://app.example", name="Portal", tenants=["default"])["client_id"]
    tenant.administer("PATCH", "", {"settings": {"admin_role": "OWNER"}})
    tenant.add_user(roles=["OWNER"])
    console.as_user(tenant.deployment.issuer, tenant.id)

    console.do("Edit", client["client_id"], {"Name": "Diary"}, then="Save")
    assert tenant.administer("GET", f"/clients/{client['client_id']}")["claim_mappings"] == client["claim_mappings"]
    expect(console.row(shared)).to_contain_text("other tenants")
    expect(console.row(shared).get_by_role("button")).to_have_count(0)

    console.go("Users")
    console.do("Edit", GRACE, {"Groups": "news/editors"}, then="Save")
    expect(console.row(GRACE)).to_contain_text("news/editors")
    console.press(f"Edit {GRACE}")
    shown = console.dialog.get_by_label("Attributes").input_value()
    console.submit({"Attributes": shown.replace("night", "day")}, "Save")
    expect(console.dialog).to_have_count(0)
    assert tenant.administer("GET", f"/users/{grace}")["attributes"] == attributes | {"desk": "day"}

    console.go("Policies")
    policy: dict[str, str | bool] = {"Policy id": "news", "Resource": "articles", "Actions of your own": "publish"}
    for kind, name in [("role", "chief"), ("group", "news/editors"), ("client", client["client_id"])]:
        console.do(f"Add for a {kind}", fields={kind.title(): name, **policy})
        expect(console.row(name, f"{kind.title()}s' policies")).to_contain_text("publish")
    console.do("Edit", "news of the group news/editors", {"read": True}, then="Save")
    expect(console.row("news/editors")).to_contain_text("read, publish")
    console.do("Edit", f"own of {GRACE}", {"Actions of your own": "refund\nvoid"}, then="Save")
    expect(console.row("orders")).to_contain_text("read, refund, void")
    console.sees("group-policies", "Of groups")
    console.press("Add for a role")
    console.submit({"Role": "chief", **policy, "Resource": "obituaries"}, "Add for a role")
    console.confirm("has a policy of that id already", "Replace")
    expect(console.row("chief")).to_contain_text("obituaries")
    console.do("Delete", "news of the role chief")
    expect(console.page.get_by_text("No role has a policy")).to_be_visible()

    console.go("Usage")
    expect(console.row("Clients", "Quotas").locator("[data-label='In use']")).to_have_text("2")
    expect(console.page.get_by_role("button", name="Edit")).to_have_count(0)


def test_a_provider_is_added_changed_and_deleted(console: Console, tenant: Tenant) -> None:
    console.as_admin(tenant)
    console.go("Providers")
    # The deployment's own address, which nothing here calls.
    console.do("Add a provider", fields={"Name": "Staff", "Issuer": tenant.deployment.issuer, "Client id": "quorate"})
    assert console.take()[0] == f"{tenant.deployment.issuer}/oauth/callback"
    console.do("Edit", "Staff", {"Enabled": False, "Client id": ""}, then="Save")
    console.sees("providers", "disabled")
    console.do("Delete", "Staff")
    expect(console.page.get_by_text("There are no providers")).to_be_visible()


def test_a_preset_asks_only_for_what_its_provider_needs(console: Console, tenant: Tenant) -> None:
    console.as_admin(tenant)
    console.go("Providers")
    directory = "0a0a0a0a-1111-4111-8111-00000000000a"
    console.press("Use a preset")
    console.dialog.get_by_label("Provider").select_option("entra")
    console.press("Continue")
    expect(console.dialog).to_contain_text("Directories")
    # Nobody signs in, so the provider is never called.
    console.submit({"Client id": "quorate", "Client secret": "secret", "Directories": directory}, "Add")
    console.take()
    console.sees("presets", "Microsoft")
    [provider] = tenant.administer("GET", "/providers")["items"]
    assert (provider["preset"], provider["directories"]) == ("entra", [directory])


def test_lists_are_paged_and_the_keyboard_is_enough(console: Console, tenant: Tenant) -> None:
    users = [{"id": f"0-{number:02}", "email": f"u{number}@example.com"} for number in range(60)]
    tenant.administer("POST", "/users/import", {"users": users})
    tenant.add_user(roles=["admin"])
    page, visitor = console.page, console.visitor
    visitor.open(f"{tenant.deployment.issuer}/console#/tenants/{tenant.id}/users")
    expect(page.get_by_label("Tenant")).to_be_focused()
    visitor.type("identity", ADA)
    visitor.type("password", PASSWORD)
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_be_focused()
    expect(console.row("")).to_have_count(25)

    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    expect(console.dialog.get_by_label("Address", exact=True)).to_be_focused()
    page.keyboard.press("Escape")
    expect(page.get_by_role("button", name="Add a user")).to_be_focused()
    for button, number, rows in [("Next", 2, 25), ("Next", 3, 11), ("Previous", 2, 25)]:
        page.get_by_role("button", name=button).press("Enter")
        expect(page.get_by_text(f"Page {number}")).to_be_visible()
        expect(console.row("")).to_have_count(rows)
    expect(console.row("").first).to_contain_text("u25@")


def test_the_policy_lets_no_string_become_markup(console: Console, tenant: Tenant) -> None:
    console.as_admin(tenant)
    attempt = "markup => { try { document.body.innerHTML = markup } catch (error) { return error.name } }"
    assert console.page.evaluate(attempt, "<b>bold</b>") == "TypeError"
    console.visitor.violations.clear()
