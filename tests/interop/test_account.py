"""The account page in Chromium, by keyboard alone."""

from pathlib import Path

import pyotp
import pytest
from authlib.integrations.requests_client import OAuthError
from playwright.sync_api import Browser

from cluster import body_of, wait_until
from deployment import ADA, PASSWORD, Deployment, Tenant, deployed, refusal
from inbox import Inbox
from relying_party import RelyingParty
from visitor import Visitor, visiting

ALERT = "[role=alert]"
ANDROID = "Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0 Mobile Safari/537.36"


def app(tenant: Tenant, origin: str, name: str, consent: bool = False) -> RelyingParty:
    return RelyingParty(tenant.deployment.issuer, tenant.add_client(origin, name=name, require_consent=consent))


def enter(visitor: Visitor, party: RelyingParty, signs_in: bool = False) -> RelyingParty:
    visitor.open(party.authorization_url())
    if signs_in:
        visitor.sign_in()
    party.redeem(visitor)
    return party


def assert_ended(party: RelyingParty) -> None:
    assert party.userinfo().status_code == 401
    with pytest.raises(OAuthError, match="invalid_grant"):
        party.refresh()


@pytest.fixture
def ada(tenant: Tenant, visitor: Visitor) -> Visitor:
    """At her account page."""
    tenant.add_user()
    visitor.open(tenant.account)
    visitor.sign_in()
    return visitor


def test_one_sign_in_opens_the_account_and_the_applications_and_either_sign_out_ends_both(
    deployment: Deployment, tenant: Tenant, ada: Visitor, application: str
) -> None:
    notes = enter(ada, app(tenant, application, "Notes"))
    ada.open(f"{deployment.issuer}/account")
    assert ADA in ada.text
    ada.press("Sign out")
    assert "You are signed out" in ada.text
    assert_ended(notes)

    enter(ada, notes, signs_in=True)
    ada.open(notes.sign_out_url(client_id=notes.client["client_id"]))
    ada.press("Sign out")
    ada.open(tenant.account)
    ada.sees("account-sign-in", "input[name=password]")


def test_a_phone_is_one_row_and_ending_it_ends_all_of_it(
    tenant: Tenant, ada: Visitor, browser: Browser, application: str
) -> None:
    with visiting(browser, None, agent=ANDROID) as phone:
        notes = enter(phone, app(tenant, application, "Notes"), signs_in=True)
        wiki = enter(phone, app(tenant, application, "Wiki"))
        mail = enter(ada, app(tenant, application, "Mail"))
        ada.open(tenant.account)
        ada.sees("account")
        this, other = ada.page.locator("[aria-labelledby=devices] li").all_inner_texts()
        assert ("Chrome on Linux This device" in this, "Signed in to Mail" in this) == (True, True)
        assert ("Chrome on Android" in other, "Signed in to Notes, Wiki" in other) == (True, True)

        ada.double_click("Sign out Chrome on Android")
        assert "That device is signed out" in ada.text
        assert_ended(notes)
        assert_ended(wiki)
        phone.open(notes.authorization_url())
        assert phone.page.locator("input[name=password]").is_visible()
        assert mail.userinfo().status_code == 200


def test_signing_out_ends_an_application_whose_browser_session_expired_long_ago(
    binary: Path, tmp_path: Path, visitor: Visitor, application: str
) -> None:
    with deployed(binary, tmp_path, {"browser-session-ttl": "5s"}) as deployment:
        tenant = deployment.add_tenant("Analytical Engines")
        tenant.add_user()
        first = enter(visitor, app(tenant, application, "First"), signs_in=True)

        def has_expired() -> bool:
            return not any("quorate_session" in cookie["name"] for cookie in visitor.page.context.cookies())

        wait_until(has_expired, "the browser session to expire")
        first.refresh()
        second = enter(visitor, app(tenant, application, "Second"), signs_in=True)
        visitor.open(second.sign_out_url(client_id=second.client["client_id"]))
        visitor.press("Sign out")

        assert_ended(second)
        assert_ended(first)


def test_the_address_is_shown_as_unverified_until_its_link_is_followed(
    tenant: Tenant, inbox: Inbox, visitor: Visitor
) -> None:
    tenant.add_user(email_verified=False)
    visitor.open(tenant.account)
    visitor.sign_in()
    assert "Email Not verified" in visitor.text

    visitor.press("Mail me a link")
    visitor.open(inbox.take(ADA).link)
    visitor.press("Verify")
    visitor.press("Go to your account")
    assert "Email Verified" in visitor.text


def test_a_lost_reply_at_turn_on_still_ends_with_the_recovery_codes(tenant: Tenant, ada: Visitor) -> None:
    ada.press("Set up an authenticator")
    ada.sees("add-authenticator", "img.qr")
    authenticator = pyotp.TOTP(ada.page.inner_text("#key"))
    ada.fill("Turn on", otp="000")
    assert "That code is wrong" in ada.text
    ada.reload()

    ada.type("otp", authenticator.now())
    ada.send_and_lose_the_reply("Turn on")
    ada.reload()
    codes = ada.page.locator(".codes li").all_inner_texts()
    ada.press("I have kept them")

    assert "Authenticator app On" in ada.text
    assert (refusal(tenant.sign_in()), tenant.sign_in(otp=codes[0]).status_code) == ((401, "otp_required"), 200)


def test_a_step_that_needs_a_fuller_sign_in_asks_for_one_and_then_goes_on(tenant: Tenant, ada: Visitor) -> None:
    old = tenant.enrol_authenticator()
    ada.reload()
    ada.press("New recovery codes")
    ada.fill("Sign in", password=PASSWORD)
    ada.fill("Continue", otp=old.next_code())

    ada.double_click("Get new codes")
    codes = ada.page.locator(".codes li").all_inner_texts()
    ada.reload()
    assert ada.page.locator(".codes li").all_inner_texts() == codes
    assert [tenant.sign_in(otp=code).status_code for code in (old.recovery_codes[0], codes[0])] == [401, 200]

    ada.press("I have kept them")
    assert "9 of your recovery codes are left" in ada.text
    ada.press("Turn off your authenticator")
    ada.press("Turn off")
    assert tenant.sign_in().status_code == 200

    ada.press("Set up an authenticator")
    setup = ada.page.url
    ada.fill("Turn on", otp=pyotp.TOTP(ada.page.inner_text("#key")).now())
    for button in ("I have kept them", "Turn off your authenticator", "Turn off"):
        ada.press(button)
    ada.open(setup)
    assert ada.page.locator("#key").count() == 0, "a secret is offered that can no longer be turned on"


def test_a_password_is_changed_once_and_signs_the_others_out(tenant: Tenant, ada: Visitor) -> None:
    elsewhere = body_of(tenant.sign_in())["access_token"]
    ada.press("Change your password")
    ada.fill("Change password", current_password="not her password", password="a password that is new")
    assert "The current password is wrong" in ada.sees("change-password", ALERT)

    ada.type("current_password", PASSWORD)
    ada.type("password", "a password that is new")
    ada.double_click("Change password")
    assert "Your password is changed" in ada.text
    assert tenant.validate(elsewhere)["code"] == "revoked"
    assert tenant.sign_in(password="a password that is new").status_code == 200


def test_removing_an_applications_access_ends_it_and_it_must_ask_again(
    tenant: Tenant, ada: Visitor, application: str
) -> None:
    notes = app(tenant, application, "Notes", consent=True)
    ada.open(notes.authorization_url())
    ada.allow()
    notes.redeem(ada)
    with_code = Visitor(ada.page.context.new_page(), None)
    with_code.open(notes.authorization_url())

    ada.page.bring_to_front()
    ada.open(tenant.account)
    assert "See your email address" in ada.sees("account-with-consent")
    ada.press("Remove access Notes")
    removed_at = ada.page.url
    assert ada.page.get_by_role("status").count() == 1
    assert_ended(notes)
    with pytest.raises(OAuthError, match="withdrawn"):
        notes.redeem(with_code)

    ada.open(notes.authorization_url())
    ada.allow()
    ada.open(removed_at)
    assert ada.page.get_by_role("status").count() == 0, "an old address says what has been undone since"


def test_an_api_key_is_made_once_and_revoked(tenant: Tenant, ada: Visitor) -> None:
    ada.press("Create a key")
    ada.sees("new-key", "select")
    ada.type("name", "Nightly report")
    ada.double_click("Create the key")
    ada.sees("key-shown", "#key")
    key = ada.page.inner_text("#key")
    assert (tenant.validate(key)["valid"], len(tenant.administer("GET", "/api-keys")["items"])) == (True, 1)

    shown_at = ada.page.url
    ada.press("I have kept it")
    ada.back()
    assert ada.page.inner_text("#key") == key
    ada.forward()
    ada.press("Revoke Nightly report")
    ada.press("Revoke")
    assert not tenant.validate(key)["valid"]
    ada.open(shown_at)
    assert key not in ada.text


def test_a_tab_left_open_while_someone_else_signs_in_changes_nothing_of_theirs(
    tenant: Tenant, ada: Visitor, application: str
) -> None:
    grace, notes = "grace@example.com", app(tenant, application, "Notes")
    tenant.add_user(email=grace)
    ada.press("Create a key")
    other_tab = Visitor(ada.page.context.new_page(), None)
    other_tab.open(notes.authorization_url(prompt="login"))
    other_tab.sign_in(grace)

    ada.page.bring_to_front()
    ada.fill("Create the key", name="Ada's")
    text = ada.sees("someone-else", ALERT)
    assert ("Someone else has signed in" in text, grace in text, ADA in text) == (True, True, False)
    assert tenant.administer("GET", "/api-keys")["items"] == []
