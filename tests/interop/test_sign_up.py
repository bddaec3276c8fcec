"""Creating an account and following mailed links in Chromium: each ends back in the application, and none twice."""

import base64
import struct
import zlib

import pytest
from playwright.sync_api import Browser

from deployment import ADA, PASSWORD, Deployment, Tenant, refusal
from inbox import Inbox
from relying_party import RelyingParty
from visitor import Visitor, visiting

ALERT = "[role=alert]"
NEW_PASSWORD = "a password that is new"


@pytest.fixture
def party(deployment: Deployment, tenant: Tenant, application: str) -> RelyingParty:
    return RelyingParty(deployment.issuer, tenant.add_client(application, require_consent=False))


def square_png(red: int, green: int, blue: int) -> bytes:
    def chunk(data: bytes) -> bytes:
        return struct.pack(">I", len(data) - 4) + data + struct.pack(">I", zlib.crc32(data))

    header = b"IHDR" + struct.pack(">IIBBBBB", 48, 48, 8, 2, 0, 0, 0)
    pixels = b"IDAT" + zlib.compress((b"\0" + bytes([red, green, blue]) * 48) * 48)
    return b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, [header, pixels, b"IEND"]))


def ask_for_reset(visitor: Visitor, party: RelyingParty, inbox: Inbox) -> str:
    visitor.open(party.authorization_url())
    visitor.press("Forgot your password?")
    visitor.fill("Send the link", identity=ADA)
    return inbox.take(ADA).link


def test_create_account_is_offered_only_with_registration_and_ends_in_the_application(
    tenant: Tenant, party: RelyingParty, inbox: Inbox, visitor: Visitor
) -> None:
    visitor.open(party.authorization_url())
    assert "Create account" not in visitor.text
    tenant.set(registration=True)
    visitor.reload()
    visitor.press("Create account")
    visitor.sees("sign-up", "input[name=email]")

    visitor.fill("Create account", email="ada", name="Ada", password=PASSWORD)
    assert "Enter your whole address" in visitor.sees("sign-up-refused", ALERT)
    assert visitor.page.input_value("[name=name]") == "Ada"
    visitor.type("email", ADA)
    visitor.type("password", PASSWORD)
    visitor.double_click("Create account")

    identity = party.identity(party.redeem(visitor))
    assert (identity["email"], identity["name"], identity["email_verified"]) == (ADA, "Ada", False)
    assert "/account/verify" in inbox.take(ADA).link


def test_a_sign_up_that_must_be_verified_goes_on_from_its_link_without_script(
    tenant: Tenant, party: RelyingParty, inbox: Inbox, browser: Browser
) -> None:
    tenant.set(registration=True, require_verified_email=True)
    with visiting(browser, None, script=False) as visitor:
        visitor.open(party.authorization_url(prompt="create"))
        visitor.fill("Create account", email=ADA, password=PASSWORD)
        assert "Check your mail" in visitor.text

        visitor.open(inbox.take(ADA).link)
        visitor.fill("Verify", password=PASSWORD)
        assert party.identity(party.redeem(visitor))["email_verified"]


def test_a_link_followed_in_another_browser_leads_to_the_application_and_the_first_can_sign_in(
    tenant: Tenant, party: RelyingParty, inbox: Inbox, visitor: Visitor, browser: Browser, application: str
) -> None:
    tenant.set(registration=True, require_verified_email=True)
    visitor.open(party.authorization_url(prompt="create"))
    visitor.fill("Create account", email=ADA, password=PASSWORD)
    visitor.reload()
    assert "Check your mail" in visitor.sees("sign-up-mailed")

    with visiting(browser, None) as phone:
        phone.open(inbox.take(ADA).link)
        phone.sees("confirm", "input[name=password]")
        phone.type("password", PASSWORD)
        phone.double_click("Verify")
        assert "Address verified" in phone.sees("verified")
        phone.press("Go to Notebook")
        phone.arrives_at(f"{application}/")

    visitor.press("Sign in")
    visitor.sign_in()
    party.redeem(visitor)


def test_an_unverified_user_is_not_told_of_a_mail_until_they_have_asked_for_one(
    tenant: Tenant, party: RelyingParty, inbox: Inbox, visitor: Visitor
) -> None:
    tenant.set(require_verified_email=True)
    tenant.add_user(email_verified=False)
    visitor.open(party.authorization_url())
    visitor.sign_in()
    assert "Check your mail" not in visitor.sees("unverified")

    visitor.press("Mail me a link")
    visitor.reload()
    assert "Check your mail" in visitor.text
    visitor.open(inbox.take(ADA).link)
    visitor.sees("follow")
    visitor.double_click("Verify")
    assert "Address verified" in visitor.text
    visitor.press("Sign in")
    visitor.sign_in()
    party.redeem(visitor)


def test_a_double_click_on_a_reset_succeeds_and_leads_back_to_the_application(
    tenant: Tenant, party: RelyingParty, inbox: Inbox, visitor: Visitor
) -> None:
    tenant.add_user()
    link = ask_for_reset(visitor, party, inbox)
    visitor.press("Back to sign-in")
    visitor.sees("back-at-sign-in", "input[name=password]")
    visitor.back()
    assert "Check your mail" in visitor.text

    visitor.open(link)
    visitor.type("password", NEW_PASSWORD)
    visitor.double_click("Change password")
    visitor.reload()
    assert "Password changed" in visitor.text
    visitor.press("Sign in")
    visitor.sign_in(password=NEW_PASSWORD)
    party.redeem(visitor)


def test_a_double_click_on_a_request_for_a_link_sends_one_mail(tenant: Tenant, inbox: Inbox, visitor: Visitor) -> None:
    tenant.add_user()
    tenant.add_user(email="grace@example.com")
    for identity in (ADA, "grace@example.com"):
        # Both clicks come over one connection, and so to one node.
        visitor.open(f"{tenant.deployment.nodes[0].url}/account/forgot?tenant={tenant.id}")
        visitor.type("identity", identity)
        visitor.double_click("Send the link")

    inbox.take("grace@example.com")
    inbox.take(ADA)


def test_a_used_link_offers_a_new_one(tenant: Tenant, party: RelyingParty, inbox: Inbox, visitor: Visitor) -> None:
    tenant.add_user()
    link = ask_for_reset(visitor, party, inbox)
    visitor.open(link)
    visitor.fill("Change password", password=NEW_PASSWORD)

    visitor.open(link)
    visitor.press("Send a new link")
    visitor.fill("Send the link", identity=ADA)
    visitor.open(inbox.take(ADA).link)
    visitor.fill("Change password", password=PASSWORD)
    assert tenant.sign_in().status_code == 200


def test_a_reset_that_removes_an_authenticator_says_so_before_after_and_by_mail(
    tenant: Tenant, party: RelyingParty, inbox: Inbox, visitor: Visitor
) -> None:
    tenant.set(registration=True)
    tenant.deployment.call("POST", "/v1/auth/register", {"tenant": tenant.id, "email": ADA, "password": PASSWORD})
    inbox.take(ADA)
    tenant.enrol_authenticator()
    assert refusal(tenant.sign_in()) == (401, "otp_required")

    visitor.open(ask_for_reset(visitor, party, inbox))
    assert "also removes the account's authenticator" in visitor.sees("reset-removes")
    visitor.type("password", NEW_PASSWORD)
    visitor.double_click("Change password")

    assert "authenticator app and passkeys were removed" in visitor.sees("reset-removed")
    told = inbox.take(ADA)
    assert ("authenticator" in told.message["Subject"], told.link) == (True, tenant.account)
    assert tenant.sign_in(password=NEW_PASSWORD).status_code == 200


@pytest.mark.parametrize("color", ["#ffd400", "#0b1f3a"])
def test_pages_and_mail_have_the_tenants_name_logo_and_colour_and_stay_legible(
    tenant: Tenant, party: RelyingParty, inbox: Inbox, visitor: Visitor, color: str
) -> None:
    red, green, blue = bytes.fromhex(color[1:])
    logo = square_png(red, green, blue)
    tenant.add_user()
    tenant.set(color=color, logo=f"data:image/png;base64,{base64.b64encode(logo).decode()}")

    visitor.open(party.authorization_url())
    assert "Analytical Engines" in visitor.sees(f"branded-{color[1:]}")
    assert visitor.page.locator(".brand img").evaluate("logo => logo.naturalWidth") == 48
    fill = visitor.page.locator("button").evaluate("button => getComputedStyle(button).backgroundColor")
    assert fill == f"rgb({red}, {green}, {blue})"

    visitor.press("Forgot your password?")
    visitor.fill("Send the link", identity=ADA)
    mail = inbox.take(ADA)
    parts = {part.get_content_type(): part.get_content() for part in mail.message.walk() if not part.is_multipart()}
    assert mail.message["Subject"] == "Analytical Engines: Reset your password"
    assert (parts["image/png"], color in parts["text/html"], mail.link in parts["text/html"]) == (logo, True, True)
    visitor.open(mail.link)
    assert "Analytical Engines" in visitor.text
