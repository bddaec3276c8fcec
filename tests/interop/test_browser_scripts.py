"""Applications that call Quorate from a page, under Chromium's own rules for cookies and CORS."""

import json
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlencode

import pytest

from cluster import Json
from deployment import ADA, PASSWORD, Deployment, Tenant
from relying_party import RelyingParty
from visitor import Visitor
from web import SAME_ORIGIN_PAGE, BlankPage, serving

BLOCKED = {"blocked": True}
SUBMIT_A_FORM = """action => {
    document.body.appendChild(Object.assign(document.createElement("form"), {action, method: "post"})).submit();
}"""


@pytest.fixture
def sibling(certificate: Path) -> Iterator[str]:
    """Another origin of the issuer's site. SameSite does not keep cookies from its requests."""
    with serving(BlankPage, certificate) as origin:
        yield origin


def allow_origin(tenant: Tenant, origin: str) -> None:
    tenant.administer("PATCH", f"/clients/quorate:{tenant.id}", {"allowed_origins": [origin]})


def sign_in_for_cookies(visitor: Visitor, tenant: Tenant) -> Json:
    return visitor.fetch(
        f"{tenant.deployment.issuer}/v1/auth/login",
        method="POST",
        credentials="include",
        headers={"Content-Type": "application/json"},
        body=json.dumps({"tenant": tenant.id, "identity": ADA, "password": PASSWORD, "cookies": True}),
    )


def test_a_cookie_session_is_hidden_from_scripts_and_refreshes_in_two_tabs_at_once(
    deployment: Deployment, tenant: Tenant, visitor: Visitor
) -> None:
    tenant.add_user()
    visitor.open(deployment.issuer + SAME_ORIGIN_PAGE)
    signed_in = sign_in_for_cookies(visitor, tenant)
    assert (signed_in["status"], {"access_token", "refresh_token"} & signed_in["body"].keys()) == (200, set())
    assert visitor.page.evaluate("document.cookie") == ""
    kept = {each["name"]: (each["secure"], each["sameSite"]) for each in visitor.page.context.cookies()}
    assert kept == {"quorate_access": (True, "Lax"), "quorate_refresh": (True, "Lax")}

    both = "Promise.all([1, 2].map(async () => (await fetch('/v1/auth/refresh', {method: 'POST'})).status))"
    assert visitor.page.evaluate(both) == [200, 200]
    assert visitor.fetch("/v1/me")["body"]["user"]["email"] == ADA

    assert visitor.fetch("/v1/auth/logout", method="POST")["status"] == 204
    assert (visitor.page.context.cookies(), visitor.fetch("/v1/me")["status"]) == ([], 401)


def test_another_origin_cannot_use_the_cookies_although_another_tenant_allows_it(
    deployment: Deployment, tenant: Tenant, visitor: Visitor, sibling: str
) -> None:
    tenant.add_user()
    allow_origin(deployment.add_tenant("Neighbours"), sibling)
    visitor.open(deployment.issuer + SAME_ORIGIN_PAGE)
    sign_in_for_cookies(visitor, tenant)

    visitor.open(sibling)
    assert visitor.fetch(f"{deployment.issuer}/v1/me", credentials="include").get("status") in {None, 403}
    with (
        visitor.page.expect_response(f"{deployment.issuer}/v1/auth/logout") as posted,
        visitor.page.expect_navigation(),
    ):
        visitor.page.evaluate(SUBMIT_A_FORM, f"{deployment.issuer}/v1/auth/logout")
    assert "quorate_access=" in posted.value.request.all_headers()["cookie"]
    assert (posted.value.status, posted.value.json()["code"]) == (403, "cross_origin")

    visitor.open(deployment.issuer + SAME_ORIGIN_PAGE)
    assert visitor.fetch("/v1/me")["status"] == 200


def test_an_allowed_origin_can_use_the_cookies(
    deployment: Deployment, tenant: Tenant, visitor: Visitor, sibling: str
) -> None:
    tenant.add_user()
    allow_origin(tenant, sibling)
    visitor.open(sibling)

    assert sign_in_for_cookies(visitor, tenant).get("status") == 200
    calls = [("POST", "/v1/auth/refresh"), ("GET", "/v1/me"), ("POST", "/v1/auth/logout")]
    replies = [visitor.fetch(deployment.issuer + path, method=method, credentials="include") for method, path in calls]
    assert [reply.get("status") for reply in replies] == [200, 200, 204]


def test_a_public_client_works_from_its_own_origin_only(
    deployment: Deployment, tenant: Tenant, visitor: Visitor, application: str, sibling: str
) -> None:
    tenant.add_user()
    party = RelyingParty(deployment.issuer, tenant.add_client(application, public=True, require_consent=False))
    visitor.open(party.authorization_url())
    visitor.sign_in()
    code = visitor.arrives_at(party.callback)["code"]

    metadata = visitor.fetch(f"{deployment.issuer}/.well-known/openid-configuration")["body"]
    assert visitor.fetch(metadata["jwks_uri"])["body"]["keys"]

    def post(endpoint: str, **form: str) -> Json:
        body = urlencode({"client_id": party.client["client_id"], **form})
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        return visitor.fetch(metadata[endpoint], method="POST", headers=headers, body=body)

    def userinfo() -> Json:
        return visitor.fetch(
            metadata["userinfo_endpoint"], headers={"Authorization": f"Bearer {tokens['access_token']}"}
        )

    proof = {"code": code, "code_verifier": party.verifier, "redirect_uri": party.callback}
    tokens = post("token_endpoint", grant_type="authorization_code", **proof)["body"]
    tokens = post("token_endpoint", grant_type="refresh_token", refresh_token=tokens["refresh_token"])["body"]
    assert userinfo()["body"]["email"] == ADA

    visitor.open(sibling)
    assert userinfo() == BLOCKED

    visitor.open(application)
    assert post("revocation_endpoint", token=tokens["refresh_token"]).get("status") == 200
    # The application must be able to read a refusal, or it cannot tell one from an outage.
    spent = post("token_endpoint", grant_type="refresh_token", refresh_token=tokens["refresh_token"])
    assert spent["body"]["error"] == "invalid_grant"
    assert userinfo().get("status") == 401


def test_an_origin_of_another_tenant_cannot_read_userinfo(
    deployment: Deployment, tenant: Tenant, visitor: Visitor, application: str, sibling: str
) -> None:
    tenant.add_user()
    allow_origin(deployment.add_tenant("Neighbours"), sibling)
    party = RelyingParty(deployment.issuer, tenant.add_client(application, public=True, require_consent=False))
    visitor.open(party.authorization_url())
    visitor.sign_in()
    headers = {"Authorization": f"Bearer {party.redeem(visitor)['access_token']}"}

    visitor.open(sibling)
    assert visitor.fetch(party.metadata["userinfo_endpoint"], headers=headers) == BLOCKED
