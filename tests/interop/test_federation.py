"""oidc-provider as the upstream, for signing in through the browser and for token exchange."""

from collections.abc import Iterator
from dataclasses import dataclass

import pyotp
import pytest
import requests
from authlib.integrations.requests_client import OAuth2Session, OAuthError
from playwright.sync_api import Browser

from cluster import PATIENCE_S, Json, body_of, reserved_address
from deployment import ADA, Deployment, Tenant
from programs import node_script
from relying_party import RelyingParty
from visitor import Visitor, visiting

EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange"
TOKEN_TYPE = "urn:ietf:params:oauth:token-type:"
# HTTP Basic must carry these characters form-encoded (RFC 6749 §2.3.1).
QUORATE = {"client_id": "quorate", "client_secret": "a secret: with +, % and /"}
# An application that signs people in at the upstream by itself.
NATIVE = {"client_id": "native", "client_secret": "secret-of-the-native-application"}


@dataclass(frozen=True)
class Upstream:
    issuer: str
    native: Json

    def trusted_by(self, tenant: Tenant, **fields: object) -> Json:
        provider = {"id": "staff", "name": "Staff directory", "issuer_url": self.issuer, **QUORATE, **fields}
        return tenant.administer("POST", "/providers", provider)

    def sign_in(self, visitor: Visitor, account: str) -> None:
        assert visitor.page.url.startswith(self.issuer), visitor.text
        visitor.type("account", account)
        visitor.enter()

    def native_tokens(self, visitor: Visitor) -> Json:
        party = RelyingParty(self.issuer, self.native)
        visitor.open(party.authorization_url())
        self.sign_in(visitor, "ada")
        return party.redeem(visitor)

    def last_issued(self) -> Json:
        return dict(body_of(requests.get(f"{self.issuer}/issued", timeout=PATIENCE_S))["items"][-1])

    def honours(self, token: str) -> bool:
        reply = requests.post(f"{self.issuer}/token/introspection", {"token": token, **NATIVE}, timeout=PATIENCE_S)
        return bool(body_of(reply)["active"])


@pytest.fixture(scope="module")
def upstream(deployment: Deployment, application: str, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Upstream]:
    quorate = {
        **QUORATE,
        "redirect_uris": [f"{deployment.issuer}/oauth/callback"],
        "post_logout_redirect_uris": [f"{deployment.issuer}/oauth/logout/callback"],
    }
    native = {**NATIVE, "redirect_uris": [f"{application}/callback"]}
    folder = tmp_path_factory.mktemp("upstream")
    with reserved_address() as address, node_script("upstream", folder, address, {"clients": [quorate, native]}):
        yield Upstream(f"http://{address}", native)


@pytest.fixture
def party(deployment: Deployment, tenant: Tenant, application: str) -> RelyingParty:
    return RelyingParty(deployment.issuer, tenant.add_client(application, require_consent=False))


def exchange(tenant: Tenant, token: str, kind: str, **parameters: str) -> Json:
    client = tenant.administer("POST", "/clients", {"name": "Gateway", "grant_types": [EXCHANGE]})
    with OAuth2Session(client["client_id"], client["client_secret"], default_timeout=PATIENCE_S) as oauth:
        endpoint = tenant.deployment.discover()["token_endpoint"]
        subject = {"subject_token": token, "subject_token_type": TOKEN_TYPE + kind}
        return dict(oauth.fetch_token(endpoint, grant_type=EXCHANGE, **subject, **parameters))


@pytest.mark.parametrize("hinted", [True, False], ids=["hinted", "confirmed"])
def test_the_only_provider_signs_a_person_in_and_is_told_when_they_sign_out(
    tenant: Tenant, upstream: Upstream, party: RelyingParty, visitor: Visitor, application: str, hinted: bool
) -> None:
    upstream.trusted_by(tenant, default_role="member")
    visitor.open(party.authorization_url())
    upstream.sign_in(visitor, "ada")
    tokens = party.redeem(visitor)
    claims = tenant.validate(tokens["access_token"])["claims"]
    assert (claims["email"], claims["roles"], claims["permission_level"]) == (ADA, ["member"], "technician")
    (link,) = tenant.administer("GET", "/providers/staff/links")["items"]
    assert (link["subject"], link["user_id"]) == ("ada", party.identity(tokens)["sub"])
    theirs = [upstream.last_issued()[kind] for kind in ("access_token", "refresh_token")]
    assert [upstream.honours(token) for token in theirs] == [True, True]

    farewell = f"{application}/signed-out"
    who = {"id_token_hint": tokens["id_token"]} if hinted else {"client_id": party.client["client_id"]}
    visitor.open(party.sign_out_url(post_logout_redirect_uri=farewell, state="s", **who))
    if not hinted:
        visitor.double_click("Sign out")
    # The upstream's own session still stands here, so it is Quorate that revoked these.
    visitor.arrives_at(f"{upstream.issuer}/session/end")
    assert [upstream.honours(token) for token in theirs] == [False, False]
    assert tenant.validate(tokens["access_token"])["code"] == "revoked"

    visitor.choose("button[name=logout]")
    assert visitor.arrives_at(farewell) == {"state": "s"}
    visitor.open(party.authorization_url())
    assert visitor.page.url.startswith(f"{upstream.issuer}/interaction/")


def test_the_provider_and_then_quorate_each_return_by_a_post_to_another_site(
    tenant: Tenant, upstream: Upstream, party: RelyingParty, visitor: Visitor
) -> None:
    upstream.trusted_by(tenant, response_mode="form_post")
    posted: dict[str, str] = {}
    visitor.page.on("request", lambda sent: posted.update({sent.url: sent.post_data} if sent.post_data else {}))

    visitor.open(party.authorization_url(response_mode="form_post"))
    upstream.sign_in(visitor, "ada")
    visitor.page.wait_for_url(party.callback)

    assert "code=" in posted[f"{tenant.deployment.issuer}/oauth/callback"]
    answer = {"authorization_response": f"{party.callback}?{posted[party.callback]}", "code_verifier": party.verifier}
    tokens = party.oauth.fetch_token(party.metadata["token_endpoint"], state=party.state, **answer)
    assert party.identity(tokens)["email"] == ADA


def test_the_chooser_leads_to_a_provider_or_the_form_and_both_reach_one_user(
    tenant: Tenant, upstream: Upstream, party: RelyingParty, visitor: Visitor
) -> None:
    user = tenant.add_user()
    upstream.trusted_by(tenant, token_endpoint_auth_method="client_secret_post")
    upstream.trusted_by(tenant, id="partners", name="Partner network", issuer_url=f"{upstream.issuer}/partners")

    visitor.open(party.authorization_url())
    assert "Partner network" in visitor.sees("chooser", "a.provider")
    visitor.choose("a.provider:has-text('Staff directory')")
    upstream.sign_in(visitor, "ada")
    assert party.identity(party.redeem(visitor))["sub"] == user["id"]

    visitor.open(party.authorization_url(prompt="login"))
    visitor.choose("a[href*=local_login]")
    visitor.sees("local-sign-in", "input[name=password]")
    visitor.sign_in()
    assert party.identity(party.redeem(visitor))["sub"] == user["id"]


@pytest.mark.parametrize("account", ["unverified", ""], ids=["unverified", "cancelled"])
def test_an_unverified_address_or_a_cancelled_sign_in_makes_no_link(
    tenant: Tenant, upstream: Upstream, party: RelyingParty, visitor: Visitor, account: str
) -> None:
    tenant.add_user(email="unverified@example.com")
    upstream.trusted_by(tenant)

    visitor.open(party.authorization_url())
    upstream.sign_in(visitor, account)
    assert tenant.administer("GET", "/providers/staff/links")["items"] == []
    assert visitor.arrives_at(party.callback)["error"] == "access_denied"


def test_an_id_token_is_exchanged_once_its_audience_is_trusted(
    tenant: Tenant, upstream: Upstream, visitor: Visitor
) -> None:
    id_token = upstream.native_tokens(visitor)["id_token"]
    upstream.trusted_by(tenant)
    with pytest.raises(OAuthError, match="invalid_grant"):
        exchange(tenant, id_token, "id_token")

    tenant.administer("PATCH", "/providers/staff", {"audiences": ["native"]})
    tokens = exchange(tenant, id_token, "id_token")
    claims = tenant.validate(tokens["access_token"])["claims"]
    assert tokens["issued_token_type"] == f"{TOKEN_TYPE}access_token"
    assert (claims["email"], claims["permission_level"]) == (ADA, "technician")


def test_an_opaque_token_is_exchanged_if_the_provider_opts_in_and_until_it_is_revoked(
    tenant: Tenant, upstream: Upstream, visitor: Visitor
) -> None:
    opaque = upstream.native_tokens(visitor)["access_token"]
    assert "." not in opaque
    upstream.trusted_by(tenant)
    with pytest.raises(OAuthError, match="invalid_grant"):
        exchange(tenant, opaque, "access_token", issuer_hint=upstream.issuer)

    tenant.administer("PATCH", "/providers/staff", {"accept_opaque_tokens": True})
    tokens = exchange(tenant, opaque, "access_token", issuer_hint=upstream.issuer)
    assert tenant.validate(tokens["access_token"])["claims"]["email"] == ADA

    assert requests.post(f"{upstream.issuer}/token/revocation", {"token": opaque, **NATIVE}, timeout=PATIENCE_S).ok
    with pytest.raises(OAuthError, match="invalid_grant"):
        exchange(tenant, opaque, "access_token")


def test_a_tenant_can_offer_its_only_provider_beside_the_password_form(
    tenant: Tenant, upstream: Upstream, party: RelyingParty, visitor: Visitor
) -> None:
    upstream.trusted_by(tenant)
    tenant.add_user(email="grace@example.com")
    tenant.set(show_password_form=True)
    visitor.open(party.authorization_url())
    visitor.sees("provider-and-password", "input[name=password]")
    visitor.sign_in("grace@example.com")
    assert party.identity(party.redeem(visitor))["amr"] == ["pwd"]

    visitor.open(party.authorization_url(prompt="login"))
    visitor.press("Continue with Staff directory")
    upstream.sign_in(visitor, "ada")
    assert party.identity(party.redeem(visitor))["amr"] == ["fed"]


def test_not_you_offers_every_way_again_unless_the_application_named_the_provider(
    deployment: Deployment, tenant: Tenant, upstream: Upstream, visitor: Visitor, application: str
) -> None:
    upstream.trusted_by(tenant)
    tenant.set(show_password_form=True)
    party = RelyingParty(deployment.issuer, tenant.add_client(application))
    visitor.open(party.authorization_url())
    visitor.press("Continue with Staff directory")
    upstream.sign_in(visitor, "ada")

    visitor.press("Not you?")
    assert ("Continue with Staff directory" in visitor.text, "Email or username" in visitor.text) == (True, True)
    visitor.open(party.authorization_url(provider="staff"))
    visitor.press("Not you?")
    assert visitor.page.url.startswith(upstream.issuer)


def test_the_page_after_a_provider_can_be_reloaded_and_so_can_its_callback(
    deployment: Deployment, tenant: Tenant, upstream: Upstream, visitor: Visitor, application: str
) -> None:
    upstream.trusted_by(tenant)
    party = RelyingParty(deployment.issuer, tenant.add_client(application))
    visitor.open(party.authorization_url())
    with visitor.page.expect_request("**/oauth/callback?*") as callback:
        upstream.sign_in(visitor, "ada")

    visitor.reload()
    visitor.back()
    visitor.forward()
    assert "Allow access?" in visitor.text
    visitor.open(callback.value.url)
    visitor.allow()
    party.redeem(visitor)


def test_someone_who_came_through_a_provider_has_an_account_page_which_says_what_that_skips(
    tenant: Tenant, upstream: Upstream, party: RelyingParty, visitor: Visitor
) -> None:
    upstream.trusted_by(tenant)
    visitor.open(party.authorization_url())
    upstream.sign_in(visitor, "ada")
    party.redeem(visitor)

    visitor.open(tenant.account)
    assert ("Signed in to Notebook" in visitor.text, "Password" in visitor.text) == (True, False)
    visitor.press("Set up an authenticator")
    visitor.fill("Turn on", otp=pyotp.TOTP(visitor.page.inner_text("#key")).now())
    visitor.press("I have kept them")
    assert "That skips your authenticator" in visitor.sees("account-of-provider")


def test_a_device_that_was_signed_out_is_asked_by_its_provider_again(
    tenant: Tenant, upstream: Upstream, party: RelyingParty, visitor: Visitor, browser: Browser
) -> None:
    upstream.trusted_by(tenant)
    with visiting(browser, None) as phone:
        for device in (phone, visitor):
            device.open(party.authorization_url())
            upstream.sign_in(device, "ada")
        visitor.open(tenant.account)
        visitor.press("Sign out Chrome on Linux")

        phone.open(party.authorization_url())
        assert phone.page.locator("input[name=account]").is_visible(), "its session at the provider let it back in"


def test_an_admin_reaches_the_account_page_by_password_where_everyone_else_has_a_provider(
    tenant: Tenant, upstream: Upstream, visitor: Visitor
) -> None:
    upstream.trusted_by(tenant)
    tenant.add_user(roles=["admin"])
    tenant.set(sign_in="upstream")

    visitor.open(tenant.account)
    visitor.sees("account-sign-in-upstream", "a.provider")
    visitor.choose("a[href*=local_login]")
    visitor.sign_in()
    assert "This device" in visitor.text
