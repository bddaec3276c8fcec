"""The console's pages about people: finding them, their policies and sessions, and what the audit says of them."""

import re
from datetime import datetime

import requests
from playwright.sync_api import Route, expect

from cluster import PATIENCE_S, Json, body_of, wait_until
from console import Console
from deployment import ADA, Tenant

GRACE = "grace@example.com"
UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
READS = {"resource": "reports", "actions": ["read"]}


def add_grace(tenant: Tenant) -> str:
    return str(tenant.add_user(email=GRACE, name="Grace Hopper", username="amazing", password=None)["id"])


def requests_sent(console: Console) -> list[tuple[str, str]]:
    """It grows by the method and the URL of each call to a tenant's routes from now on."""
    sent: list[tuple[str, str]] = []
    console.page.on("request", lambda one: sent.append((one.method, one.url)) if "/tenants/" in one.url else None)
    return sent


def open_sessions(tenant: Tenant, *subjects: str) -> list[str]:
    """As an application does that checks people itself. Gives the access tokens."""
    client = tenant.add_client("https://app.example", permissions=["sessions"])
    url, auth = f"{tenant.deployment.issuer}/v1/sessions", (client["client_id"], client["client_secret"])
    replies = [requests.post(url, json={"subject": one}, auth=auth, timeout=PATIENCE_S) for one in subjects]
    return [body_of(reply)["access_token"] for reply in replies]


def test_users_are_found_by_part_of_a_name_or_an_address(console: Console, tenant: Tenant) -> None:
    add_grace(tenant)
    tenant.administer("POST", "/users/import", {"users": [{"email": "alan@navy.example", "email_unproven": True}]})
    console.as_admin(tenant)
    console.go("Users")
    console.sees("users-of-each-state", "unproven")
    for text, address in [(" hOPP ", GRACE), ("@navy", "alan@navy.example"), ("mazi", GRACE)]:
        console.submit({"Name or address": text}, "Find")
        expect(console.row("")).to_have_text([re.compile(address)])
    console.submit({"Name or address": "babbage"}, "Find")
    expect(console.page.get_by_text("No user has that")).to_be_visible()

    def run_out_of_time(route: Route) -> None:
        route.fulfill(json={"items": [], "next": "YWZ0ZXI6"})

    # As among very many users. That cursor is the start of the list.
    console.page.route("**/users?search=lovelace&limit=25", run_out_of_time, times=1)
    console.submit({"Name or address": "lovelace"}, "Find")
    expect(console.row("")).to_have_text([re.compile(ADA)])


def test_people_are_shown_by_their_address_on_every_page(console: Console, tenant: Tenant) -> None:
    grace = add_grace(tenant)
    tenant.administer("PUT", f"/users/{grace}/policies/own", READS)
    tenant.administer("POST", "/api-keys", {"name": "Nightly", "user_id": grace})
    # The deployment's own address, which nothing here calls.
    tenant.administer("POST", "/providers", {"id": "staff", "name": "Staff", "issuer_url": tenant.deployment.issuer})
    console.as_admin(tenant)
    page = console.page

    def shows_grace(name: str, table: str) -> None:
        expect(console.row(GRACE, table).first).to_be_visible()
        assert not UUID.search(page.get_by_role("table", name=table).inner_text().replace(tenant.id, ""))
        console.sees(name, GRACE)

    for link, table in [("Policies", "Users' policies"), ("API keys", "API keys")]:
        console.go("Users")
        page.get_by_role("link", name=f"{link} of {GRACE}").click()
        shows_grace(f"{link.lower().replace(' ', '-')}-of-a-user", table)
    console.go("Providers")
    page.get_by_role("link", name="Links").click()
    console.do("Link a user", fields={"User": "amazing", "Subject": "1906"})
    shows_grace("links", "Links")
    console.do("Unlink", GRACE)
    expect(page.get_by_text("Nobody is linked")).to_be_visible()
    console.go("Impersonations")
    console.do("Impersonate", fields={"User": GRACE, "Reason": "A complaint", "Minutes": "5"})
    [token] = console.take()
    claims = tenant.validate(token)["claims"]
    assert claims["exp"] - claims["iat"] == 300
    shows_grace("impersonations-by-address", "Impersonations")
    console.go("Token")
    console.submit({"Access token": token}, "Ask every node")
    expect(console.row("user_id", "Claims")).to_contain_text(GRACE)
    console.go("Audit")
    shows_grace("audit-by-address", "Events")
    console.visitor.open(f"{tenant.deployment.issuer}/console#/tenants/{tenant.id}/sessions?subject={grace}")
    expect(page.get_by_role("heading", name=f"Of {GRACE}")).to_be_visible()


def test_a_template_goes_to_700_users_in_a_few_requests_and_replaces_nothing_unasked(
    console: Console, tenant: Tenant
) -> None:
    users = [{"id": f"u{number}", "email": f"u{number}@example.com"} for number in range(700)]
    tenant.administer("POST", "/users/import", {"users": users})
    tenant.administer("POST", "/policies", {"policy_id": "readers", **READS})
    own = tenant.administer("PUT", "/users/u7/policies/readers", {"resource": "orders", "actions": ["write"]})
    console.as_admin(tenant)
    console.go("Policies")
    console.press("Assign readers")
    console.submit({"Users": "u1@example.com\nnobody@example.com"}, "Assign")
    expect(console.dialog.get_by_role("alert")).to_contain_text("not users: nobody@example.com")

    sent = requests_sent(console)
    console.submit({"Users": "\n".join(user["email"] for user in users)}, "Assign")
    console.sees("replace-policies", "would lose what it allows: u7@example.com")
    assert tenant.administer("GET", "/user-policies")["items"] == [own]
    console.confirm("Replace the policy readers of 1 user?", "Replace")
    expect(console.row("from a template", "Users' policies")).to_have_count(25)
    assert len(sent) <= 6, sent
    assert len(tenant.administer("GET", "/user-policies?limit=1000")["items"]) == len(users)


def test_a_resource_loses_its_stray_spaces_and_no_number_is_rounded(console: Console, tenant: Tenant) -> None:
    tenant.administer("POST", "/policies", {**READS, "policy_id": "old", "resource": "orders "})
    console.as_admin(tenant)
    console.go("Policies")
    console.press("Add a template")
    policy: dict[str, str | bool] = {"Policy id": "new ", "Resource": " reports ", "read": True}
    console.submit({**policy, "Conditions": '{"account": 12345678901234567890123}'}, "Add a template")
    expect(console.dialog.get_by_role("alert")).to_contain_text(re.compile(r"give it as a string\W*$"))
    console.sees("policy-form", "validity_time")
    console.submit({"Conditions": f'{{"account": {2**53 + 1}}}'}, "Add a template")
    expect(console.row("reports")).to_contain_text(str(2**53 + 1))
    console.do("Edit", "new", {"export": True}, then="Save")
    stored = tenant.administer("GET", "/policies/new")
    assert (stored["resource"], stored["conditions"]) == ("reports", {"account": 2**53 + 1})

    console.sees("stray-space", "stray space")
    console.do("Edit", "old", {"Resource": "orders"}, then="Save")
    assert tenant.administer("GET", "/policies/old")["resource"] == "orders"

    tenant.add_user(id=2**63 + 1, email=GRACE)
    console.go("Token")
    console.submit({"Access token": body_of(tenant.sign_in(identity=GRACE))["access_token"]}, "Ask every node")
    expect(console.row("user_id", "Claims").locator("code")).to_have_text(str(2**63 + 1))


def test_an_edit_of_a_user_or_a_policy_undoes_nobody_elses(console: Console, tenant: Tenant) -> None:
    grace = add_grace(tenant)
    paths = [f"/users/{grace}/policies/own", "/roles/chief/policies/own"]
    for path in paths:
        tenant.administer("PUT", path, READS)
    console.as_admin(tenant)

    def edit(about: str, fields: dict[str, str | bool], method: str, path: str, theirs: Json) -> Json:
        console.press(f"Edit {about}")
        tenant.administer(method, path, theirs)
        console.submit(fields, "Save")
        expect(console.dialog.get_by_role("alert")).to_contain_text("someone else has changed this")
        console.press("Save")
        expect(console.dialog).to_have_count(0)
        return tenant.administer("GET", path)

    console.go("Users")
    user = edit(GRACE, {"Roles": "editor"}, "PATCH", f"/users/{grace}", {"roles": ["buyer"]})
    assert sorted(user["roles"]) == ["buyer", "editor"]
    console.go("Policies")
    for path, about in zip(paths, [f"own of {GRACE}", "own of the role chief"], strict=True):
        policy = edit(about, {"export": True}, "PUT", path, {"resource": "orders", "actions": ["write"]})
        assert (policy["resource"], policy["actions"]) == ("orders", ["write", "export"])


def test_the_only_admin_cannot_remove_their_own_role(console: Console, tenant: Tenant) -> None:
    console.as_admin(tenant)
    console.go("Users")
    console.press(f"Edit {ADA}")
    console.submit({"Roles": ""}, "Save")
    console.sees("last-admin", "make someone else an admin first")
    assert tenant.administer("GET", f"/users?email={ADA}")["items"][0]["roles"] == ["admin"]


def test_an_admin_who_gives_up_their_role_is_told_so(console: Console, tenant: Tenant) -> None:
    tenant.add_user(email=GRACE, roles=["admin"])
    console.as_admin(tenant)
    console.go("Users")
    console.press(f"Edit {ADA}")
    console.submit({"Roles": ""}, "Save")
    expect(console.page.locator(".gate")).to_be_visible()
    expect(console.page.get_by_role("navigation")).to_have_count(0)


def test_lock_and_delete_end_sessions_under_any_of_the_users_names(console: Console, tenant: Tenant) -> None:
    add_grace(tenant)
    console.as_admin(tenant)
    console.go("Users")
    for action in ("Lock", "Delete"):
        tokens = open_sessions(tenant, "Grace@Example.com", "amazing")
        console.do(action, GRACE)
        assert [tenant.validate(token).get("code") for token in tokens] == ["revoked"] * 2
        if action == "Lock":
            expect(console.page.get_by_role("button", name=f"Edit {GRACE}")).to_be_focused()
            console.do("Unlock", GRACE)


def test_the_sessions_page_says_none_only_when_there_are_none(console: Console, tenant: Tenant) -> None:
    grace = add_grace(tenant)
    tokens = open_sessions(tenant, grace, "GRACE@example.com", "amazing", "AMAZING", "guest")
    console.as_admin(tenant)
    page = console.page
    console.go("Users")
    console.row(GRACE).get_by_role("link", name="Sessions").click()
    expect(console.row("", "Sessions")).to_have_count(3)
    for name, count in [(" guest ", 1), (f"{grace} ", 3), ("guest", 1), ("AMAZING", 4)]:
        console.submit({"Subject": name}, "Find")
        expect(console.row("", "Sessions")).to_have_count(count)
    console.sees("sessions-under-each-name", "Last refreshed")
    console.do("End all")
    expect(page.get_by_text(f"There is no active session of {GRACE}")).to_be_visible()
    assert [tenant.validate(token).get("code") for token in tokens] == ["revoked"] * 4 + [None]

    console.submit({"Subject": "grace"}, "Find")
    console.sees("sessions-of-nobody", "No user has the address, username or id")
    page.get_by_role("link", name="Search the users for it").click()
    expect(console.row("", "Users")).to_have_text([re.compile(GRACE)])


def test_paging_through_sessions_under_two_spellings_shows_each_once(console: Console, tenant: Tenant) -> None:
    grace = add_grace(tenant)
    open_sessions(tenant, *["AMAZING"] * 26, *[grace] * 26, "AMAZING")
    console.as_admin(tenant)
    console.go("Sessions")
    console.submit({"Subject": "AMAZING"}, "Find")
    expect(console.row("", "Sessions")).to_have_count(50)
    console.press("Next")
    expect(console.row("", "Sessions")).to_have_count(3)


def test_a_password_whose_reply_was_lost_is_not_blamed_on_someone_else(console: Console, tenant: Tenant) -> None:
    grace = add_grace(tenant)
    console.as_admin(tenant)
    console.go("Users")
    console.page.route(f"**/users/{grace}", lambda route: (route.fetch(), route.abort()), times=1)
    console.press(f"Edit {GRACE}")
    console.submit({"Password": "a password that is new"}, "Save")
    expect(console.dialog.get_by_role("alert")).to_contain_text("The outcome is unknown")
    console.press("Save")
    expect(console.dialog.get_by_role("alert")).to_contain_text("perhaps by your last try")


def test_everyone_is_signed_out_at_once(console: Console, tenant: Tenant) -> None:
    [token] = open_sessions(tenant, "guest")
    console.as_admin(tenant)
    console.go("Sessions")
    console.do("Sign everyone out")
    assert tenant.validate(token)["code"] == "revoked"


def test_a_users_passkeys_are_counted_and_removed(console: Console, tenant: Tenant) -> None:
    grace = add_grace(tenant)
    console.as_admin(tenant)
    # The pages' own tests enrol real ones.
    listed = {"items": [{**tenant.administer("GET", f"/users/{grace}"), "otp": True, "passkeys": 2}], "next": None}
    console.page.route("**/users?limit=25", lambda route: route.fulfill(json=listed), times=1)
    console.go("Users")
    console.sees("users-with-passkeys", "2 passkeys")
    console.do("Remove passkeys", GRACE)
    expect(console.row(GRACE)).not_to_contain_text("passkey")
    [event] = tenant.administer("GET", "/audit?kind=user.passkey_remove")["items"]
    assert (event["subject"], event["outcome"]) == (grace, "ok")


def test_the_audit_is_searched_by_subject_by_target_and_to_the_end_of_a_minute(
    console: Console, tenant: Tenant
) -> None:
    grace = add_grace(tenant)
    tenant.administer("PUT", f"/users/{grace}/policies/own", READS)
    tenant.administer("POST", "/api-keys", {"name": "Nightly", "user_id": grace})
    tenant.administer("POST", f"/users/{grace}/lock")
    console.as_admin(tenant)
    console.go("Audit")
    kinds = console.page.locator("[data-label=Kind] .title")

    console.submit({"Subject": GRACE}, "Search")
    expect(kinds).to_have_text(["user.lock", "api_key.create", "policy.assign", "user.create"])
    console.submit({"Subject": "", "Target": GRACE}, "Search")
    expect(kinds).to_have_text(["user.lock", "policy.assign", "user.create"])
    console.submit({"Target": "own"}, "Search")
    expect(kinds).to_have_text(["policy.assign"])
    [locked] = tenant.administer("GET", "/audit?kind=user.lock")["items"]
    minute = datetime.fromisoformat(locked["at"]).astimezone().strftime("%Y-%m-%dT%H:%M")
    console.submit({"Target": "", "Kind": "user.lock", "From": minute, "To": minute}, "Search")
    expect(kinds).to_have_text(["user.lock"])


def test_an_impersonation_leads_to_its_start_its_decisions_and_its_end(console: Console, tenant: Tenant) -> None:
    add_grace(tenant)
    console.as_admin(tenant)
    console.go("Impersonations")
    for reason in ("Another matter", "A complaint"):
        console.do("Impersonate", fields={"User": GRACE, "Reason": reason})
        [token] = console.take()
    question = {"tenant": tenant.id, "resource": "reports", "action": "read"}
    body_of(tenant.deployment.call("POST", "/v1/check", question, token))
    wait_until(lambda: tenant.administer("GET", "/audit?kind=decision")["items"], "the decision is recorded")
    console.row("A complaint").get_by_role("button").click()
    console.press("End")
    expect(console.row("A complaint")).to_contain_text("revoked")

    console.go("Audit")
    expect(console.row("decision")).to_contain_text(f"{GRACE}, impersonated by {ADA}")
    console.row("impersonation.end").get_by_role("link").click()
    kinds = console.page.locator("[data-label=Kind] .title")
    expect(kinds).to_have_text(["impersonation.end", "decision", "impersonation.start"])
    expect(console.row("A complaint")).to_have_count(2)
    console.sees("audit-of-an-impersonation", "impersonated by")
    console.submit({"Target": "", "Actor": ADA, "Kind": "decision"}, "Search")
    expect(kinds).to_have_text(["decision"])
