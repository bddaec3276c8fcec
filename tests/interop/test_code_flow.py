"""openid-client and Authlib each sign a person in, read userinfo, refresh and sign out, through the proxy."""

from pathlib import Path

import pytest
from authlib.integrations.requests_client import OAuthError
from authlib.oidc.discovery import OpenIDProviderMetadata

from cluster import Json, body_of, reserved_address
from deployment import ADA, Deployment, Tenant
from programs import node_script
from relying_party import RelyingParty
from visitor import Visitor


def test_the_proxy_gives_each_request_to_another_node(deployment: Deployment) -> None:
    served = {deployment.call("GET", "/readyz").headers["X-Node"] for _ in range(3)}

    assert {f"http://{address}" for address in served} == {node.url for node in deployment.nodes}


def test_authlib_finds_the_discovery_document_valid(deployment: Deployment) -> None:
    metadata = OpenIDProviderMetadata(deployment.discover())

    metadata.validate()
    assert metadata["code_challenge_methods_supported"] == ["S256"]
    assert metadata["authorization_response_iss_parameter_supported"]


@pytest.mark.parametrize("kind", [{}, {"public": True, "id_token_alg": "EdDSA"}], ids=["confidential", "public"])
def test_openid_client_goes_from_sign_in_to_sign_out(
    deployment: Deployment, tenant: Tenant, visitor: Visitor, tmp_path: Path, kind: Json
) -> None:
    user = tenant.add_user()
    if algorithm := kind.get("id_token_alg"):
        body_of(deployment.call("POST", "/v1/admin/keys/rotate", {"alg": algorithm}, deployment.operator))
    with reserved_address() as address:
        origin = f"http://{address}".replace("127.0.0.1", "localhost")
        client = tenant.add_client(origin, **kind)

        def visit(path: str) -> Json:
            visitor.open(origin + path)
            return visitor.json

        with node_script("relying-party", tmp_path, address, {"issuer": deployment.issuer, **client}):
            visitor.open(f"{origin}/sign-in")
            visitor.sign_in()
            visitor.allow()
            assert "error" not in visitor.json
            first, claims = visitor.json["tokens"], visitor.json["claims"]
            assert (claims["sub"], claims["email"], claims["tenant_id"]) == (user["id"], ADA, tenant.id)
            assert visit("/userinfo")["name"] == "Ada Lovelace"

            assert visit("/refresh")["refresh_token"] != first["refresh_token"]
            assert visit("/userinfo")["email_verified"] is True

            assert visit("/sign-out") == {"state": "farewell"}
            assert visit("/userinfo") == {"error": "invalid_token"}
            assert visit("/refresh") == {"error": "invalid_grant"}
            visitor.open(f"{origin}/sign-in")
            visitor.sees("sign-in", "input[name=password]")


@pytest.mark.parametrize("kind", [{}, {"public": True, "id_token_alg": "ES256"}], ids=["confidential", "public"])
def test_authlib_goes_from_sign_in_to_sign_out(
    deployment: Deployment, tenant: Tenant, visitor: Visitor, application: str, kind: Json
) -> None:
    user = tenant.add_user()
    party = RelyingParty(deployment.issuer, tenant.add_client(application, **kind))

    visitor.open(party.authorization_url())
    visitor.sign_in()
    visitor.allow()
    first = party.redeem(visitor)
    claims = party.identity(first, kind.get("id_token_alg", "RS256"))
    assert (claims["sub"], claims["email"], claims["tenant_id"]) == (user["id"], ADA, tenant.id)
    assert body_of(party.userinfo())["sub"] == user["id"]

    assert party.refresh()["refresh_token"] != first["refresh_token"]
    assert body_of(party.userinfo())["name"] == "Ada Lovelace"

    farewell = f"{application}/signed-out"
    visitor.open(party.sign_out_url(id_token_hint=first["id_token"], post_logout_redirect_uri=farewell, state="a b&c"))
    assert visitor.arrives_at(farewell) == {"state": "a b&c"}
    assert [party.userinfo().status_code for _ in deployment.nodes] == [401] * 3
    with pytest.raises(OAuthError, match="invalid_grant"):
        party.refresh()
    visitor.open(party.authorization_url(prompt="none"))
    assert visitor.arrives_at(party.callback)["error"] == "login_required"


def test_a_code_that_is_redeemed_again_on_the_next_node_ends_its_session(
    deployment: Deployment, tenant: Tenant, visitor: Visitor, application: str
) -> None:
    tenant.add_user()
    party = RelyingParty(deployment.issuer, tenant.add_client(application, require_consent=False))
    visitor.open(party.authorization_url())
    visitor.sign_in()
    tokens = party.redeem(visitor)

    with pytest.raises(OAuthError, match="invalid_grant"):
        party.redeem(visitor)
    assert tenant.validate(tokens["access_token"])["code"] == "revoked"
