"""Each service is moved as the manual says, by the command line, and its tokens are checked as its own verifiers do."""

import json
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from queue import Queue

import jwt
import pytest
import requests
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from jwt.algorithms import ECAlgorithm, RSAAlgorithm
from standardwebhooks import Webhook

from cluster import OPERATOR_PASSWORD, PATIENCE_S, Json, body_of, running
from deployment import ADA, NO_LIMITS, PASSWORD, Deployment, Tenant, refusal
from web import BlankPage, serving


@dataclass(frozen=True)
class Target(Deployment):
    """A node for one test alone, since an import takes over the default tenant."""

    binary: Path
    folder: Path

    def quorate(self, *arguments: str | Path) -> None:
        environment = {"QUORATE_URL": self.issuer, "QUORATE_TOKEN": self.operator}
        subprocess.run([self.binary, *arguments], env=environment, check=True, timeout=PATIENCE_S)

    def file(self, name: str, text: str) -> Path:
        (self.folder / name).write_text(f"{text}\n")
        return self.folder / name

    def send(self, method: str, path: str, headers: dict[str, str], body: Json | None = None) -> requests.Response:
        return requests.request(method, self.issuer + path, json=body, headers=headers, timeout=PATIENCE_S)


@pytest.fixture
def target(binary: Path, tmp_path: Path) -> Iterator[Target]:
    loopback = "127.0.0.1/32"
    settings = {"compat": "hivematrix,tenjin,matih", "trusted-network": loopback, "outbound-allow": loopback}
    with running(binary, tmp_path, ["n1"], {**NO_LIMITS, **settings}) as nodes:
        login = nodes[0].post("/v1/admin/login", {"username": "admin", "password": OPERATOR_PASSWORD})
        yield Target(nodes[0].url, nodes, login["session_token"], binary, tmp_path)


class JsonServer(BlankPage):
    def answer(self, body: Json, status: int = 200) -> None:
        self.reply(status, [("Content-Type", "application/json")], json.dumps(body).encode())

    def received(self) -> bytes:
        return self.rfile.read(int(self.headers["Content-Length"]))


class ResourceServer(JsonServer):
    def do_POST(self) -> None:
        self.answer({"sub": json.loads(self.received())["identity"], "sid": 71})


def test_tenjins_tokens_stay_on_secp256k1_through_a_rotation_and_out_of_the_standard_jwks(target: Target) -> None:
    # PyJWT's own ES256 insists on P-256.
    verifier = jwt.PyJWS(algorithms=[])
    verifier.register_algorithm("ES256", ECAlgorithm(ECAlgorithm.SHA256))

    def access(reply: requests.Response) -> str:
        assert reply.ok, reply.text
        return str(reply.cookies["access"])

    def verify(reply: requests.Response) -> tuple[str, Json]:
        token = access(reply)
        kid = jwt.get_unverified_header(token)["kid"]
        (jwk,) = [key for key in body_of(target.call("GET", "/api/v1/auth/jwks.json"))["keys"] if key["kid"] == kid]
        key = ECAlgorithm.from_jwk(jwk)
        assert isinstance(key, ec.EllipticCurvePublicKey)
        assert key.curve.name == "secp256k1"
        return kid, json.loads(verifier.decode(token, key, ["ES256"]))

    def reissue(reply: requests.Response) -> requests.Response:
        return target.send("GET", "/api/v1/auth/reissue", {"Cookie": f"refresh={reply.cookies['refresh']}"})

    old_key = ec.generate_private_key(ec.SECP256K1())
    pem = old_key.private_bytes(Encoding.PEM, PrivateFormat.TraditionalOpenSSL, NoEncryption()).decode()
    with serving(ResourceServer) as origin:
        target.quorate("import", "tenjin", "--login-url", origin, "--original-tokens")
        target.quorate("keys", "import", target.file("key.pem", pem), "--alg", "ES256-secp256k1", "--kid", "1001")
        login = target.call("POST", "/api/v1/auth/login", {"identity": "ada", "password": PASSWORD})
    kid, claims = verify(login)
    assert (kid, claims["iss"], claims["sub"], claims["sid"]) == ("1001", "tenjin-auth-service", "ada", 71)
    verifier.decode(access(login), old_key.public_key(), ["ES256"])

    rotated = body_of(target.send("POST", "/api/v1/cmd/keys/rotate", {"X-SESSION-TOKEN": target.operator}))
    reissued = reissue(login)
    kid, claims = verify(reissued)
    assert (kid, claims["sid"], verify(login)[0]) == (rotated["kid"], 71, "1001")
    standard = body_of(target.call("GET", "/.well-known/jwks.json"))["keys"]
    assert {key["crv"] for key in standard if key["kty"] == "EC"} == {"P-256"}

    body_of(target.call("DELETE", "/api/v1/auth/tokens", {"sub": "ada", "sid": 71}))
    assert reissue(reissued).status_code == 401
    assert Tenant(target, "default").validate(access(reissued))["code"] == "revoked"


def test_hivematrixs_import_is_run_again_for_a_keycloak_that_nodes_reach_at_another_url(target: Target) -> None:
    key = rsa.generate_private_key(65537, 2048)
    person: Json = {"sub": "kc-1", "email": ADA, "email_verified": True, "preferred_username": "Ada@Example.com"}
    routes = "/realms/hive/protocol/openid-connect"

    class Keycloak(JsonServer):
        """Only its back end is here: nothing answers at the issuer's URL."""

        def do_GET(self) -> None:
            jwk = {**RSAAlgorithm.to_jwk(key.public_key(), as_dict=True), "kid": "realm"}
            bodies: dict[str, Json] = {f"{routes}/certs": {"keys": [jwk]}, f"{routes}/userinfo": person}
            self.answer(bodies.get(self.path, {}), 200 if self.path in bodies else 404)

    def exchange(issuer: str) -> requests.Response:
        now = int(time.time())
        claims = {"iss": issuer, "sub": person["sub"], "aud": "account", "iat": now, "exp": now + 300}
        token = jwt.encode(claims, key, "RS256", {"kid": "realm"})
        return target.call("POST", "/api/token/exchange", {"access_token": token})

    def identity(issuer: str) -> tuple[str, str]:
        token = body_of(exchange(issuer))["token"]
        public = jwt.PyJWKClient(f"{target.issuer}/.well-known/jwks.json").get_signing_key_from_jwt(token)
        claims = jwt.decode(token, public.key, ["RS256"], issuer="hivematrix-core")
        return claims["sub"], claims["preferred_username"]

    with serving(Keycloak) as origin:
        first, second = f"{origin}/public/realms/hive", f"{origin}/moved/realms/hive"
        services = target.file("services.json", json.dumps({"nexus": {"url": origin}}))
        command = ("import", "hivematrix", services, "--keycloak-url")
        backend = ("--keycloak-backend-url", f"{origin}/realms/hive")

        target.quorate(*command, first, "--keycloak-secret-file", target.file("secret", "secret-of-core-client"))
        assert exchange(first).status_code == 503
        target.quorate(*command, first, *backend)
        assert identity(first) == ("kc-1", "Ada@Example.com")

        target.quorate(*command, second, *backend)
        (link,) = Tenant(target, "default").administer("GET", "/providers/keycloak/links")["items"]
        assert (link["subject"], identity(second)[0], exchange(first).status_code) == ("kc-1", "kc-1", 401)
        assert Tenant(target, "default").administer("GET", "/providers/keycloak")["has_client_secret"]
        login = requests.get(f"{target.issuer}/login", allow_redirects=False, timeout=PATIENCE_S)
        assert login.headers["Location"].startswith(f"{second}/protocol/openid-connect/auth?")

        # She is deleted in Keycloak, and made again.
        person["sub"] = "kc-2"
        assert identity(second) == ("kc-2", "Ada@Example.com")


def test_matihs_tenants_share_one_secret_which_a_second_import_replaces(target: Target) -> None:
    old, new = "the secret that every service has now", "the secret that replaces it everywhere"

    def sign_in(tenant: str) -> Json:
        Tenant(target, tenant).add_user(id=42, roles=["ADMIN"])
        login = {"email": ADA, "password": PASSWORD}
        return body_of(target.send("POST", "/auth/login", {"X-Tenant-ID": tenant}, login))

    def identity(tokens: Json, secret: str) -> tuple[str, int, int]:
        claims = jwt.decode(tokens["accessToken"], secret, ["HS256"], issuer="matih-platform", audience="matih-api")
        return claims["sub"], claims["user_id"], claims["tenant_id"]

    target.quorate("import", "matih", "--tenants", "7,8", "--secret-file", target.file("old", old))
    seven, eight = sign_in("7"), sign_in("8")
    assert (identity(seven, old), identity(eight, old)) == ((ADA, 42, 7), (ADA, 42, 8))
    users = [target.call("GET", f"/v1/tenants/{tenant}/users", bearer=seven["accessToken"]) for tenant in "78"]
    assert [reply.status_code for reply in users] == [200, 403]

    target.quorate("import", "matih", "--tenants", "9", "--secret-file", target.file("new", new))
    refresh = {"refreshToken": seven["refreshToken"]}
    assert identity(body_of(target.call("POST", "/auth/refresh", refresh)), new) == (ADA, 42, 7)
    assert identity(sign_in("9"), new) == (ADA, 42, 9)
    assert refusal(target.call("POST", "/auth/refresh", refresh)) == (401, "invalid_grant")
    assert Tenant(target, "8").validate(eight["accessToken"])["valid"]


def test_hyperion_finds_publish_in_the_token_asks_with_its_fixed_token_and_hears_of_a_change(target: Target) -> None:
    tenant, fixed = Tenant(target, "default"), "the-fixed.service.token-of-hyperion"
    target.quorate("clients", "create", "hyperion-cms", "--client-secret-file", target.file("token", fixed))
    tenant.administer("PATCH", "/clients/quorate:default", {"token_profile": {"permissions": True}})
    tenant.add_user(id="ada", roles=["editor"])
    in_news = {"resource": "articles", "actions": ["publish"], "conditions": {"category_scopes": ["news"]}}
    tenant.administer("PUT", "/roles/editor/policies/news", in_news)
    tenant.administer("PUT", "/roles/editor/policies/pages", {"resource": "pages", "actions": ["publish"]})

    token = body_of(tenant.sign_in())["access_token"]
    key = jwt.PyJWKClient(f"{target.issuer}/.well-known/jwks.json").get_signing_key_from_jwt(token).key
    claims = jwt.decode(token, key, ["ES256"], audience="quorate:default")
    assert (claims["permissions"], claims["categoryScopes"]) == (["pages:publish"], {"articles:publish": ["news"]})

    def ask(category: str, service_token: str = fixed) -> requests.Response:
        service = {"X-Service-Name": "hyperion-cms", "X-Service-Token": service_token}
        question = {"resource": "articles", "action": "publish", "category": category}
        return target.send("POST", "/v1/check", {**service, "Authorization": f"Bearer {token}"}, question)

    assert [body_of(ask(category))["allowed"] for category in ("news", "sport")] == [True, False]
    assert refusal(ask("news", f"{fixed}-2")) == (401, "invalid_service")

    deliveries: Queue[tuple[bytes, dict[str, str]]] = Queue()

    class Receiver(JsonServer):
        def do_POST(self) -> None:
            deliveries.put((self.received(), dict(self.headers)))
            self.answer({})

    with serving(Receiver) as origin:
        hook = tenant.administer("POST", "/webhooks", {"url": origin, "events": ["policy_changed"]})
        tenant.administer("PATCH", "/users/ada", {"roles": []})
        assert not body_of(ask("news"))["allowed"]
        (event,) = Webhook(hook["secret"]).verify(*deliveries.get(timeout=PATIENCE_S))["events"]
    assert (event["type"], event["subject"]) == ("policy_changed", "ada")
