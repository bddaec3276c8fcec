"""The libraries that callers of HEX IAM and HiveMatrix Core use, configured as for those services."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import jwt
import pyotp
import pytest
import requests
from authlib.integrations.requests_client import OAuth2Session
from redis import Redis

from cluster import PATIENCE_S, Json, body_of, reserved_address, wait_until
from deployment import ADA, PASSWORD, Deployment, Tenant, deployed
from programs import node_script, redis
from visitor import Visitor


@pytest.fixture(scope="module")
def store(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    with reserved_address() as address, redis(tmp_path_factory.mktemp("redis"), address):
        yield f"redis://{address}"


@pytest.fixture(scope="module")
def moved(binary: Path, store: str, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Deployment]:
    settings = {"compat": "hivematrix,hexiam", "trusted-network": "127.0.0.0/8", "redis-url": store}
    with deployed(binary, tmp_path_factory.mktemp("dialects"), settings) as started:
        yield started


def register(deployment: Deployment, callback: str) -> Json:
    """A client of a new tenant, which Ada registers as its admin."""
    tenant = deployment.add_tenant("Engines")
    tenant.add_user(roles=["admin"])
    url, login = f"{deployment.issuer}/api/v1/authenticate/token", {"email": ADA, "password": PASSWORD}
    session = body_of(requests.post(url, json=login, headers={"X-TENANT-ID": tenant.id}, timeout=PATIENCE_S))
    client = {"name": "Notebook", "redirect_uris": [callback], "scopes": ["openid", "profile", "email"]}
    registered = deployment.call("POST", "/api/v1/oidc/clients", client, session["data"]["access_token"])
    return dict(body_of(registered)["data"])


def test_passport_signs_in_through_hex_iams_routes(moved: Deployment, visitor: Visitor, tmp_path: Path) -> None:
    with reserved_address() as address:
        origin = f"http://{address}".replace("127.0.0.1", "localhost")
        client = register(moved, f"{origin}/callback")
        with node_script("passport-app", tmp_path, address, {"issuer": moved.issuer, **client}):
            visitor.open(f"{origin}/sign-in")
            assert visitor.page.url.startswith(f"{moved.issuer}/api/v1/oidc/authorize?")
            visitor.sign_in()
            visitor.allow()

            assert visitor.json["from"] == moved.issuer
            profile = visitor.json["profile"]
            assert (profile["displayName"], profile["emails"]) == ("Ada Lovelace", [{"value": ADA}])


def test_authlib_signs_in_through_hex_iams_routes(
    moved: Deployment, visitor: Visitor, application: str, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
    callback, routes = f"{application}/callback", f"{moved.issuer}/api/v1/oidc"
    client = register(moved, callback)
    oauth = OAuth2Session(client["client_id"], client["client_secret"], redirect_uri=callback, scope="openid email")

    visitor.open(oauth.create_authorization_url(f"{routes}/authorize")[0])
    visitor.sign_in()
    visitor.allow()
    oauth.fetch_token(f"{routes}/token", authorization_response=visitor.page.url)

    assert oauth.get(f"{routes}/userinfo").json()["email"] == ADA


def test_pyotp_enrols_through_hex_iams_routes_and_a_sign_in_then_needs_a_code(moved: Deployment) -> None:
    tenant = moved.add_tenant("Engines")
    tenant.add_user()

    def sign_in(**fields: str) -> requests.Response:
        url, login = f"{moved.issuer}/api/v1/authenticate/token", {"email": ADA, "password": PASSWORD, **fields}
        return requests.post(url, json=login, headers={"X-TENANT-ID": tenant.id}, timeout=PATIENCE_S)

    token = body_of(sign_in())["data"]["access_token"]
    totp = pyotp.parse_uri(body_of(moved.call("POST", "/api/v1/otp", bearer=token))["data"]["uri"])
    assert isinstance(totp, pyotp.TOTP)
    verified = body_of(moved.call("POST", f"/api/v1/otp/verify?otp_code={totp.now()}", bearer=token))["data"]

    assert verified["verified"]
    assert sign_in().json()["error"]["reason"] == "otp_required"
    assert sign_in(otp=verified["backup_codes"][0]).ok


def test_a_hivematrix_service_verifies_with_pyjwt_and_finds_a_revoked_jti_in_redis(
    moved: Deployment, store: str, binary: Path, visitor: Visitor, application: str, tmp_path: Path
) -> None:
    services = tmp_path / "services.json"
    services.write_text(json.dumps({"nexus": {"url": application}, "helm": {}, "ledger": {}}))
    environment = {"QUORATE_URL": moved.nodes[0].url, "QUORATE_TOKEN": moved.operator}
    subprocess.run([binary, "import", "hivematrix", services], env=environment, check=True, timeout=PATIENCE_S)
    Tenant(moved, "default").add_user(groups=["/billing"])
    keys = jwt.PyJWKClient(f"{moved.issuer}/.well-known/jwks.json")

    def verify(token: str) -> Json:
        return jwt.decode(token, keys.get_signing_key_from_jwt(token).key, ["RS256"], issuer="hivematrix-core")

    visitor.open(f"{moved.issuer}/login")
    visitor.sign_in()
    token = visitor.arrives_at(f"{application}/helm/")["token"]
    claims = verify(token)
    assert claims["permission_level"] == "billing"
    pair = {"calling_service": "helm", "target_service": "ledger"}
    assert verify(body_of(moved.call("POST", "/service-token", pair))["token"])["type"] == "service"

    body_of(moved.call("POST", "/api/token/revoke", {"token": token}))
    with Redis.from_url(store) as blocklist:
        wait_until(lambda: blocklist.exists(f"token:revoked:{claims['jti']}"), "the jti to be listed")
    report = body_of(moved.call("GET", "/health"))["checks"]["redis"]
    assert report.keys() >= {"status", "latency_ms", "connected_clients", "used_memory_mb"}
