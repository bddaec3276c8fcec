"""Whom the console acts for: several tabs of one browser, operators' own accounts, and people who are no admins."""

import re
from collections.abc import Iterator
from pathlib import Path

import pytest
import requests
from playwright.sync_api import expect

from authority import TENANT, Authority, authority_in
from cluster import PATIENCE_S, reserved_address, running
from console import Console
from deployment import ADA, PASSWORD
from visitor import Visitor


@pytest.fixture(scope="module")
def alone(binary: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Authority]:
    with authority_in(binary, tmp_path_factory.mktemp("alone"), {"rotation-cooldown": "1h"}, ["n1"]) as started:
        yield started


def hire(cluster: Authority, name: str, *, promoted: bool = False) -> tuple[str, str]:
    cluster.administer("POST", "/v1/admin/operators", {"username": name, "password": PASSWORD})
    if promoted:
        cluster.administer("POST", f"/v1/admin/operators/{name}/promote")
    return name, PASSWORD


def enrol(cluster: Authority, name: str, *roles: str) -> str:
    cluster.add_user(email=f"{name}@example.com", password=PASSWORD, roles=roles)
    return f"{name}@example.com"


def start_adding_a_client(console: Console) -> None:
    console.go("Clients")
    console.press("Add a client")
    console.dialog.get_by_label("Name", exact=True).fill("From the old tab")


def is_refused(console: Console, cluster: Authority) -> bool:
    console.press("Add a client")
    expect(console.page.locator("h1")).to_have_text("Someone else is signed in")
    return "From the old tab" not in str(cluster.administer("GET", f"{TENANT}/clients"))


def test_an_operators_tab_does_not_act_as_the_operator_who_signed_in_after(console: Console, alone: Authority) -> None:
    console.as_operator(alone.issuer, *hire(alone, "olive", promoted=True))
    start_adding_a_client(console)
    other = console.another_tab()
    other.sign_out_of(alone.issuer)
    other.as_operator(alone.issuer, *hire(alone, "oscar", promoted=True))

    assert is_refused(console, alone)
    console.sees("someone-else", "oscar")
    console.press("Continue with that account")
    expect(console.page.locator("aside footer")).to_contain_text("oscar")


def test_an_operators_tab_does_not_act_as_a_tenants_admin(console: Console, alone: Authority) -> None:
    console.as_operator(alone.issuer)
    start_adding_a_client(console)
    half = console.page.evaluate("localStorage['quorate-console']")
    other = console.another_tab()
    other.sign_out_of(alone.issuer)
    other.as_user(alone.issuer, "default", enrol(alone, "alan", "admin"))

    assert console.visitor.fetch(f".{TENANT}/clients", headers={"x-quorate-console": half})["status"] == 401
    assert is_refused(console, alone)


def test_an_admins_tab_neither_acts_as_nor_signs_out_whoever_signed_in_after(
    console: Console, alone: Authority
) -> None:
    console.as_user(alone.issuer, "default", enrol(alone, "ada", "admin"))
    start_adding_a_client(console)
    leaver, other = console.another_tab(), console.another_tab()
    leaver.visitor.open(f"{alone.issuer}/console")
    expect(leaver.page.locator("h1")).to_have_text("Clients")
    other.sign_out_of(alone.issuer)
    other.as_user(alone.issuer, "default", enrol(alone, "grace", "admin"))

    assert is_refused(console, alone)
    leaver.press("Sign out")
    expect(leaver.page.locator("h1")).to_have_text("Someone else is signed in")
    assert other.visitor.fetch("v1/me")["status"] == 200


def test_a_tab_goes_on_when_its_token_has_expired_or_the_same_person_has_signed_in_again(
    console: Console, alone: Authority
) -> None:
    mary = enrol(alone, "mary", "admin")
    console.as_user(alone.issuer, "default", mary)
    console.page.context.clear_cookies(name="quorate_access")
    console.go("Providers")
    expect(console.page.get_by_text("There are no providers")).to_be_visible()
    console.go("Clients")
    console.press("Add a client")
    other = console.another_tab()
    other.sign_out_of(alone.issuer)
    other.as_user(alone.issuer, "default", mary)

    console.submit({"Name": "Still hers"}, "Add a client")
    console.take()
    expect(console.row("Still hers")).to_be_visible()


def test_the_cookie_of_a_suspended_tenants_admin_keeps_no_operator_out(console: Console, alone: Authority) -> None:
    alone.administer("POST", "/v1/tenants", {"name": "Lapsed", "id": "lapsed"})
    alone.administer("POST", "/v1/tenants/lapsed/users", {"email": ADA, "password": PASSWORD, "roles": ["admin"]})
    console.as_user(alone.issuer, "lapsed")
    expect(console.page.get_by_text("There are no clients yet")).to_be_visible()
    alone.administer("POST", "/v1/tenants/lapsed/suspend")

    console.page.reload()
    expect(console.page.locator("h1")).to_have_text("Sign in to Quorate")
    console.as_operator(alone.issuer)


def test_staff_are_told_of_the_cooldown_and_no_press_of_rotate_locks_them(console: Console, alone: Authority) -> None:
    console.as_operator(alone.issuer, *hire(alone, "sam"))
    console.go("Keys")
    console.do("Rotate")
    console.press("Rotate")
    for _ in range(6):
        console.press("Rotate")
        expect(console.dialog.get_by_role("alert")).to_contain_text("You can rotate again in 60 minutes")
    console.press("Cancel")
    console.sees("cooldown", "You can rotate again")
    assert alone.administer("GET", "/v1/admin/operators/sam")["state"] == "active"
    assert len(alone.administer("GET", "/v1/admin/audit?kind=key.rotate")["items"]) == 1


def test_staff_manage_their_password_sessions_and_api_tokens(console: Console, alone: Authority) -> None:
    def status_with(token: str) -> int:
        headers = {"Authorization": f"Bearer {token}"}
        return requests.get(f"{alone.issuer}/v1/admin/keys", headers=headers, timeout=PATIENCE_S).status_code

    console.as_operator(alone.issuer, *hire(alone, "kim"))
    elsewhere = alone.nodes[0].post("/v1/admin/login", {"username": "kim", "password": PASSWORD})["session_token"]
    console.page.get_by_role("link", name="Account").press("Enter")
    console.do("Create a token", fields={"Name": "monitoring"})
    [token] = console.take()
    assert [status_with(token), status_with(elsewhere)] == [200, 200]
    console.sees("access", "this one")
    console.do("Revoke", "monitoring")
    console.row("python-requests").get_by_role("button").click()
    console.press("End")
    expect(console.row("", "Sessions")).to_have_count(1)
    assert [status_with(token), status_with(elsewhere)] == [401, 401]

    console.press("Change password")
    console.submit({"Current password": "not the password", "New password": "a new password"}, "Change password")
    expect(console.dialog.get_by_role("alert")).to_be_visible()
    console.submit({"Current password": PASSWORD}, "Change password")
    expect(console.page.locator("h1")).to_have_text("Sign in to Quorate")
    expect(console.page.get_by_text("ends any other session")).to_have_count(0)
    console.as_operator(alone.issuer, "kim", "a new password")


def test_a_user_who_is_no_admin_is_told_so_and_led_to_the_account_page(console: Console, alone: Authority) -> None:
    console.visitor.open(f"{alone.issuer}/console#/?tenant=default")
    console.sees("sign-in-user", "One-time code")
    console.as_user(alone.issuer, "default", enrol(alone, "rita", "reader"))
    console.sees("no-admin", "The console is for admins")
    with console.page.expect_request(f"{alone.issuer}/account?tenant=default"):
        console.page.get_by_role("link", name="your account page").press("Enter")


def test_with_an_admin_listener_the_way_to_the_account_page_leads_to_the_issuer(
    visitor: Visitor, binary: Path, tmp_path: Path
) -> None:
    with reserved_address() as address, running(binary, tmp_path, ["n1"], {"admin-listen": address}) as [node]:
        console, admin, page = Console(visitor), f"http://{address}", visitor.page
        console.as_operator(admin)
        console.go("Users")
        console.do("Add a user", fields={"Address": "ada@example.com", "Password": PASSWORD, "Roles": "admin"})
        console.sign_out_of(admin)
        console.as_user(admin, "default")
        expect(page.get_by_text("There are no clients yet")).to_be_visible()
        with page.expect_response(f"{node.url}/account?tenant=default"):
            page.get_by_role("link", name="Account").click()

        old_link = console.another_tab().page
        with old_link.expect_response(f"{node.url}/account?tenant=acme"):
            old_link.goto(f"{node.url}/console#/account?tenant=acme", wait_until="commit")
        public = console.another_tab()
        public.visitor.open(f"{node.url}/console")
        public.sees("elsewhere", "The console is not served here")


def test_an_admin_who_lacks_a_required_second_factor_is_led_to_the_account_page(
    console: Console, alone: Authority
) -> None:
    alone.administer("POST", "/v1/tenants", {"id": "strict", "settings": {"require_second_factor": True}})
    user = {"email": "ada@example.com", "password": PASSWORD, "roles": ["admin"]}
    alone.administer("POST", "/v1/tenants/strict/users", user)
    console.visitor.open(f"{alone.issuer}/console#/?tenant=strict")
    console.submit({"Address or username": "ada@example.com", "Password": PASSWORD}, "Sign in")
    console.sees("second-factor", "You need a second factor")
    link = console.page.get_by_role("alert").get_by_role("link")
    expect(link).to_have_attribute("href", re.compile(r"account\?tenant=strict$"))
