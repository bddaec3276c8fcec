"""Passkeys and second factors, with Chromium's virtual authenticator. Each request goes to the next of three nodes."""

from collections.abc import Iterator
from pathlib import Path

import pyotp
import pytest
from playwright.sync_api import Browser, expect

from deployment import ADA, PASSWORD, Deployment, Tenant, deployed, refusal
from relying_party import RelyingParty
from visitor import Visitor, visiting

ALERT = "[role=alert]"
AUTHENTICATOR = {
    "protocol": "ctap2",
    "transport": "internal",
    "hasResidentKey": True,
    "hasUserVerification": True,
    "isUserVerified": True,
}


@pytest.fixture(scope="module")
def deployment(binary: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Deployment]:
    """Browsers make no passkey for an IP address."""
    with deployed(binary, tmp_path_factory.mktemp("deployment"), {}, host="localhost") as started:
        yield started


@pytest.fixture
def party(deployment: Deployment, tenant: Tenant, application: str) -> RelyingParty:
    tenant.add_user()
    return RelyingParty(deployment.issuer, tenant.add_client(application, require_consent=False))


@pytest.fixture
def owner(visitor: Visitor) -> Visitor:
    """A visitor whose device can make passkeys."""
    plug_in_authenticator(visitor)
    return visitor


def plug_in_authenticator(visitor: Visitor) -> None:
    tools = visitor.page.context.new_cdp_session(visitor.page)
    tools.send("WebAuthn.enable")
    tools.send("WebAuthn.addVirtualAuthenticator", {"options": AUTHENTICATOR})


def add_passkey(owner: Visitor, tenant: Tenant) -> None:
    owner.open(tenant.account)
    owner.sign_in()
    owner.press("Add a passkey")
    owner.sees("add-passkey", "input[name=name]")
    owner.fill("Add a passkey", name="Laptop")
    assert "The passkey is added" in owner.text


def signed_in_by(party: RelyingParty, tenant: Tenant, visitor: Visitor) -> tuple[list[str], str]:
    """What the ID token, the access token and its successor all say."""
    first = party.redeem(visitor)
    claims = [
        party.identity(first),
        *(tenant.validate(it["access_token"])["claims"] for it in (first, party.refresh())),
    ]
    ((methods, level),) = {(tuple(each["amr"]), each["acr"]) for each in claims}
    return list(methods), level


def test_a_passkey_signs_in_by_itself_until_it_is_removed(tenant: Tenant, party: RelyingParty, owner: Visitor) -> None:
    add_passkey(owner, tenant)
    owner.sees("account-with-passkey")
    for _ in tenant.deployment.nodes:
        owner.open(party.authorization_url(prompt="login"))
        owner.press("Sign in with a passkey")
        assert signed_in_by(party, tenant, owner) == (["pop", "mfa"], "mfa")

    left_open = owner.page.context.new_page()
    left_open.goto(tenant.account)
    owner.open(party.authorization_url(prompt="login"))
    owner.sees("sign-in-with-passkey")
    other_tab = Visitor(left_open, None)
    other_tab.press("Remove Laptop")
    other_tab.press("Remove")
    owner.page.bring_to_front()
    owner.press("Sign in with a passkey")
    assert "may have been removed" in owner.sees("removed-passkey", ALERT)


def test_a_passkey_is_the_second_step_for_someone_who_asks_for_that(
    tenant: Tenant, party: RelyingParty, owner: Visitor
) -> None:
    add_passkey(owner, tenant)
    assert tenant.sign_in().status_code == 200
    owner.press("Always ask")
    # The password that she signed in with is no longer enough to change her credentials.
    owner.press("Sign in with a passkey")
    owner.sees("confirm")
    owner.press("Always ask")

    owner.open(party.authorization_url(prompt="login"))
    owner.sign_in()
    owner.sees("second-step-passkey")
    owner.press("Use your passkey")
    assert signed_in_by(party, tenant, owner) == (["pwd", "pop", "mfa"], "mfa")
    assert refusal(tenant.sign_in()) == (403, "second_factor_required")


def test_a_password_alone_adds_no_factor_beside_a_passkey(tenant: Tenant, owner: Visitor, browser: Browser) -> None:
    tenant.add_user()
    add_passkey(owner, tenant)
    with visiting(browser, None) as thief:
        thief.open(tenant.account)
        thief.sign_in()
        thief.press("Set up an authenticator")
        thief.fill("Sign in", password=PASSWORD)
        assert ("Use your passkey" in thief.text, thief.page.locator("#key").count()) == (True, 0)


def test_an_application_can_ask_for_more_than_a_password(tenant: Tenant, party: RelyingParty, owner: Visitor) -> None:
    add_passkey(owner, tenant)
    owner.open(party.authorization_url())
    assert signed_in_by(party, tenant, owner) == (["pwd"], "sfa")

    owner.open(party.authorization_url(acr_values="mfa"))
    owner.sign_in()
    owner.press("Use your passkey")
    assert signed_in_by(party, tenant, owner)[1] == "mfa"
    owner.open(party.authorization_url(acr_values="mfa"))
    party.redeem(owner)


def test_a_tenant_that_requires_a_second_factor_has_a_passkey_set_up_and_kept(
    tenant: Tenant, party: RelyingParty, owner: Visitor
) -> None:
    tenant.set(require_second_factor=True)
    owner.open(party.authorization_url())
    owner.sign_in()
    owner.press("Add a passkey instead")
    assert signed_in_by(party, tenant, owner) == (["pwd", "pop", "mfa"], "mfa")

    owner.open(tenant.account)
    owner.press("Remove Chrome on Linux")
    owner.press("Remove")
    assert "You must keep one second step" in owner.text


def test_a_required_authenticator_is_set_up_once_however_the_page_is_reloaded_and_clicked(
    tenant: Tenant, party: RelyingParty, visitor: Visitor
) -> None:
    tenant.set(require_second_factor=True)
    visitor.open(party.authorization_url())
    visitor.sign_in()
    visitor.sees("enrol", "img.qr")
    app = pyotp.TOTP(visitor.page.inner_text("#key"))
    visitor.reload()
    visitor.fill("Turn on", otp="000")
    visitor.reload()

    visitor.type("otp", app.now())
    visitor.double_click("Turn on")
    visitor.sees("recovery-codes", ".codes")
    visitor.reload()
    codes = visitor.page.locator(".codes li").all_inner_texts()
    visitor.press("I have kept them")
    assert signed_in_by(party, tenant, visitor) == (["pwd", "otp", "mfa"], "mfa")
    assert (len(codes), tenant.sign_in(otp=codes[0]).status_code) == (10, 200)


def test_a_passkey_that_is_cancelled_says_so_and_the_password_still_works_without_script(
    tenant: Tenant, party: RelyingParty, owner: Visitor, browser: Browser
) -> None:
    add_passkey(owner, tenant)
    with visiting(browser, None) as other:
        plug_in_authenticator(other)
        other.open(party.authorization_url())
        other.page.get_by_role("button", name="Sign in with a passkey").click()
        expect(other.page.locator(ALERT)).to_contain_text("No passkey was used")

    with visiting(browser, None, script=False) as plain:
        plain.open(party.authorization_url())
        assert "passkey" not in plain.text
        plain.sign_in()
        assert party.identity(party.redeem(plain))["email"] == ADA
