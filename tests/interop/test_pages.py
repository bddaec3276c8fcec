"""The pages in Chromium, by keyboard alone. `Visitor.sees` also checks each one's policy, loads, labels and width."""

import re

import pyotp
import pytest

from authority import Authority
from deployment import ADA, Deployment, Tenant, refusal
from inbox import Inbox
from relying_party import RelyingParty
from visitor import Visitor

ALERT = "[role=alert]"
MARKUP = "\"'></title><b id=injected>&amp;</b><img src=/x>"
UNBROKEN = "W" * 50


@pytest.fixture
def party(deployment: Deployment, tenant: Tenant, application: str) -> RelyingParty:
    tenant.add_user()
    return RelyingParty(deployment.issuer, tenant.add_client(application))


def test_a_wrong_password_looks_like_an_unknown_user_and_can_be_corrected(
    party: RelyingParty, visitor: Visitor
) -> None:
    visitor.open(party.authorization_url())
    assert "Notebook" in visitor.sees("sign-in", "input[name=password][type=password]")

    visitor.sign_in("nobody@example.com")
    unknown = visitor.status, visitor.text
    visitor.sign_in(password="not her password")
    assert (visitor.status, visitor.sees("wrong-password", ALERT)) == unknown
    assert [visitor.page.input_value(f"[name={name}]") for name in ("identity", "password")] == [ADA, ""]

    visitor.sign_in()
    visitor.allow()
    assert party.identity(party.redeem(visitor))["email"] == ADA


def test_a_second_factor_is_asked_for_after_the_password(tenant: Tenant, party: RelyingParty, visitor: Visitor) -> None:
    authenticator = tenant.enrol_authenticator()
    visitor.open(party.authorization_url())
    visitor.sign_in()
    visitor.sees("code", "input[name=otp]")

    visitor.type("otp", authenticator.confirming_code)
    visitor.enter()
    visitor.sees("wrong-code", ALERT)

    code = authenticator.next_code()
    visitor.type("otp", code)
    visitor.enter()
    visitor.allow()
    assert party.identity(party.redeem(visitor))["email"] == ADA
    assert refusal(tenant.sign_in(otp=code)) == (401, "invalid_otp")


def test_consent_can_be_denied_and_is_remembered_once_given(party: RelyingParty, visitor: Visitor) -> None:
    visitor.open(party.authorization_url())
    visitor.sign_in()
    assert "Notebook" in visitor.sees("consent", "button[name=decision]")
    visitor.choose("button[value=deny]")
    denied = visitor.arrives_at(party.callback)
    assert (denied["error"], denied["state"], denied.get("code")) == ("access_denied", party.state, None)

    visitor.open(party.authorization_url())
    visitor.allow()
    visitor.open(party.authorization_url())
    assert party.identity(party.redeem(visitor))["email"] == ADA


def test_forms_in_two_tabs_both_work(party: RelyingParty, visitor: Visitor) -> None:
    visitor.open(party.authorization_url())
    other_tab = Visitor(visitor.page.context.new_page(), None)
    other_tab.open(party.authorization_url())

    for tab in (visitor, other_tab):
        tab.page.bring_to_front()
        tab.sign_in()
        tab.sees("consent", "button[name=decision]")


def test_one_sign_in_serves_two_clients_and_one_sign_out_ends_both(
    deployment: Deployment, tenant: Tenant, party: RelyingParty, visitor: Visitor, application: str
) -> None:
    visitor.open(party.authorization_url())
    visitor.sign_in()
    visitor.allow()
    party.redeem(visitor)
    other = RelyingParty(deployment.issuer, tenant.add_client(application, require_consent=False))
    visitor.open(other.authorization_url())
    other.redeem(visitor)

    visitor.open(party.sign_out_url(client_id=party.client["client_id"]))
    visitor.sees("sign-out", "form button")
    assert [each.userinfo().status_code for each in (party, other)] == [200, 200]

    visitor.choose("form button")
    assert "signed out" in visitor.sees("signed-out").lower()
    assert [each.userinfo().status_code for each in (party, other)] == [401, 401]
    visitor.reload()
    assert "You are signed out" in visitor.text


def test_a_confirmed_sign_out_leads_back_to_the_client(party: RelyingParty, visitor: Visitor, application: str) -> None:
    visitor.open(party.authorization_url())
    visitor.sign_in()
    farewell = f"{application}/signed-out"

    visitor.open(party.sign_out_url(client_id=party.client["client_id"], post_logout_redirect_uri=farewell, state="s"))
    # As "Try again" does after an outage.
    visitor.open(visitor.page.locator("form").evaluate("form => form.action"))
    visitor.choose("form button")
    assert visitor.arrives_at(farewell) == {"state": "s"}


def test_a_forgotten_password_is_reset_once_by_a_mailed_link(
    tenant: Tenant, party: RelyingParty, inbox: Inbox, visitor: Visitor
) -> None:
    before = tenant.sign_in().json()
    visitor.open(party.authorization_url())
    visitor.choose("a:has-text('Forgot your password?')")
    visitor.sees("forgot", "input[name=identity]")
    visitor.type("identity", ADA)
    visitor.enter()
    visitor.sees("link-sent")
    link = inbox.take(ADA).link

    visitor.open(link)
    visitor.sees("reset", "input[name=password][type=password]")
    visitor.type("password", "a password that is new")
    visitor.enter()
    visitor.sees("reset-done")
    assert tenant.validate(before["access_token"])["code"] == "revoked"
    assert refusal(tenant.sign_in()) == (401, "invalid_credentials")
    assert tenant.sign_in(password="a password that is new").status_code == 200

    visitor.open(link)
    visitor.sees("spent-link")
    assert (visitor.status, visitor.page.locator("form").count()) == (400, 0)


def test_an_unregistered_redirect_gets_a_page(deployment: Deployment, party: RelyingParty, visitor: Visitor) -> None:
    visitor.open(party.authorization_url(redirect_uri=f"{party.callback}/elsewhere"))

    visitor.sees("bad-request")
    assert (visitor.status, visitor.page.url.startswith(deployment.issuer)) == (400, True)


def test_a_form_is_refused_in_a_browser_that_did_not_fetch_it(party: RelyingParty, visitor: Visitor) -> None:
    visitor.open(party.authorization_url())
    visitor.page.context.clear_cookies()
    visitor.sign_in()

    visitor.sees("stale-form")
    assert visitor.status in {400, 403}
    visitor.press("Start again")
    visitor.sign_in()
    assert "Allow access?" in visitor.text


def test_names_that_are_markup_or_very_long_are_shown_as_text(
    deployment: Deployment, visitor: Visitor, application: str
) -> None:
    tenant = deployment.add_tenant(f"{MARKUP} {UNBROKEN}")
    email = f"'&lt{UNBROKEN.lower()}@example.com"
    tenant.add_user(name=f"user {MARKUP}{UNBROKEN}", email=email)
    party = RelyingParty(deployment.issuer, tenant.add_client(application, name=f"client {MARKUP}{UNBROKEN}"))
    for number in (1, 2):
        provider = {"name": f"{number} {MARKUP}{UNBROKEN}", "issuer_url": f"{deployment.issuer}/{number}"}
        tenant.administer("POST", "/providers", {**provider, "client_id": "quorate", "client_secret": "never used"})

    def text_of(name: str, selector: str) -> str:
        assert visitor.page.locator("#injected, img").count() == 0
        return visitor.sees(f"markup-{name}", selector)

    visitor.open(party.authorization_url(login_hint=MARKUP))
    assert f"2 {MARKUP}" in text_of("chooser", "a.provider")
    visitor.choose("a[href*=local_login]")
    assert f"client {MARKUP}" in text_of("sign-in", "input[name=identity]")
    assert visitor.page.input_value("[name=identity]") == MARKUP
    visitor.sign_in(MARKUP)
    text_of("wrong-password", ALERT)
    visitor.sign_in(email)
    assert f"client {MARKUP}" in text_of("consent", "button[name=decision]")
    assert email in visitor.text
    visitor.allow()
    assert party.identity(party.redeem(visitor))["name"] == f"user {MARKUP}{UNBROKEN}"
    visitor.open(party.sign_out_url(client_id=party.client["client_id"]))
    text_of("sign-out", "form button")


def test_a_double_click_on_a_recovery_code_signs_in_and_spends_only_that(
    tenant: Tenant, party: RelyingParty, visitor: Visitor
) -> None:
    spent, unspent, *_ = tenant.enrol_authenticator().recovery_codes
    visitor.open(party.authorization_url())
    visitor.sign_in()
    visitor.type("otp", spent)
    visitor.double_click("Continue")
    visitor.double_click("Allow")

    assert party.identity(party.redeem(visitor))["email"] == ADA
    assert [tenant.sign_in(otp=code).status_code for code in (spent, unspent)] == [401, 200]


def test_each_step_can_be_reloaded_and_gone_back_to(tenant: Tenant, party: RelyingParty, visitor: Visitor) -> None:
    authenticator = tenant.enrol_authenticator()
    visitor.open(party.authorization_url())
    visitor.sign_in(password="not her password")
    visitor.reload()
    visitor.sign_in(password="nor is this")
    visitor.sign_in()
    visitor.back()
    visitor.sees("back-at-wrong-password", "input[name=password]")
    visitor.forward()
    visitor.fill("Continue", otp="000000")
    visitor.reload()
    visitor.fill("Continue", otp=authenticator.next_code())
    visitor.reload()
    assert "Allow access?" in visitor.text

    visitor.back()
    visitor.allow()
    party.redeem(visitor)


def test_going_back_after_signing_out_does_not_skip_the_password(
    tenant: Tenant, party: RelyingParty, visitor: Visitor
) -> None:
    authenticator = tenant.enrol_authenticator()
    visitor.open(tenant.account)
    visitor.sign_in()
    second_step = visitor.page.url
    visitor.fill("Continue", otp=authenticator.next_code())
    visitor.press("Sign out")

    visitor.open(second_step)
    assert "Email or username" in visitor.text


@pytest.mark.parametrize("has_signed_in", [True, False])
def test_a_second_step_that_was_left_unfinished_ends_with_the_sign_out(
    tenant: Tenant, party: RelyingParty, visitor: Visitor, has_signed_in: bool
) -> None:
    visitor.open(party.authorization_url(acr_values="mfa"))
    visitor.sign_in()
    unfinished, key = visitor.page.url, visitor.page.inner_text("#key")
    other_tab = Visitor(visitor.page.context.new_page(), None)
    other_tab.open(tenant.account if has_signed_in else party.sign_out_url())
    if has_signed_in:
        other_tab.sign_in()
    other_tab.press("Sign out")
    if has_signed_in:
        visitor.page.context.clear_cookies(name=re.compile("quorate_device"))

    visitor.page.bring_to_front()
    visitor.fill("Turn on", otp=pyotp.TOTP(key).now())
    assert "Email or username" in visitor.text
    visitor.open(unfinished)
    assert "Email or username" in visitor.text
    assert tenant.sign_in().status_code == 200


def test_not_you_signs_someone_else_in(tenant: Tenant, party: RelyingParty, visitor: Visitor) -> None:
    tenant.add_user(email="grace@example.com")
    visitor.open(party.authorization_url(login_hint=ADA))
    visitor.sign_in()

    visitor.press("Not you?")
    visitor.sign_in("grace@example.com")
    visitor.allow()
    assert party.identity(party.redeem(visitor))["email"] == "grace@example.com"


def test_a_consent_page_left_open_while_someone_else_signs_in_gives_nothing_of_theirs(
    tenant: Tenant, party: RelyingParty, visitor: Visitor
) -> None:
    tenant.add_user(email="grace@example.com")
    visitor.open(party.authorization_url())
    visitor.sign_in()
    other_tab = Visitor(visitor.page.context.new_page(), None)
    other_tab.open(party.authorization_url(prompt="login"))
    other_tab.sign_in("grace@example.com")

    visitor.page.bring_to_front()
    visitor.allow()
    assert "nothing was allowed" in visitor.sees("consent-of-someone-else", ALERT)
    visitor.press("Start again")
    assert ("Allow access?" in visitor.text, "grace@example.com" in visitor.text) == (True, True)


def test_a_pushed_request_survives_a_double_click_and_leads_to_its_application_once_spent(
    tenant: Tenant, party: RelyingParty, visitor: Visitor, application: str
) -> None:
    spent, unspent, *_ = tenant.enrol_authenticator().recovery_codes
    visitor.open(pushed := party.pushed_url())
    visitor.sign_in()
    visitor.type("otp", spent)
    visitor.double_click("Continue")
    visitor.double_click("Allow")
    party.redeem(visitor)
    assert tenant.sign_in(otp=unspent).status_code == 200

    visitor.back()
    assert "has been used" in visitor.sees("spent-pushed-request", ALERT)
    visitor.open(pushed)
    visitor.press("Go to Notebook")
    visitor.arrives_at(f"{application}/")


def test_a_callback_that_nobody_waits_for_leads_on(deployment: Deployment, visitor: Visitor) -> None:
    visitor.open(f"{deployment.issuer}/oauth/callback?code=old&state=older")
    visitor.sees("stale-callback", ALERT)
    visitor.press("Go to your account")
    assert visitor.page.locator("input[name=password]").is_visible()


def test_a_sign_out_can_be_cancelled(party: RelyingParty, visitor: Visitor, application: str) -> None:
    visitor.open(party.authorization_url())
    visitor.sign_in()
    visitor.allow()
    party.redeem(visitor)

    visitor.open(party.sign_out_url(client_id=party.client["client_id"]))
    visitor.press("Cancel")
    visitor.arrives_at(f"{application}/")
    assert party.userinfo().status_code == 200


def test_without_a_quorum_a_person_is_told_in_plain_words_and_can_try_again(
    authority: Authority, visitor: Visitor
) -> None:
    survivor, *others = authority.nodes
    visitor.open(f"{survivor.url}/account")
    authority.kill(*others)
    visitor.sign_in()
    text = visitor.sees("no-quorum", ALERT)
    assert "Something went wrong on our side" in text
    assert not re.search("leader|majority|quorum|node|correlation", text, re.IGNORECASE)

    authority.restart_the_dead()
    visitor.press("Try again")
    assert visitor.page.locator("input[name=password]").is_visible()
