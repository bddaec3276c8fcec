"""Three nodes behind a round-robin proxy, which is the issuer, and the tenants that tests set up there."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pyotp
import requests

from cluster import OPERATOR_PASSWORD, PATIENCE_S, Json, Node, body_of, running
from web import round_robin, serving

ADA = "ada@example.com"
PASSWORD = "notes on the analytical engine"
NO_LIMITS = {"sign-in-limit": 0, "callback-limit": 0, "request-limit": 0}


@dataclass(frozen=True)
class Deployment:
    issuer: str
    nodes: list[Node]
    operator: str

    def call(self, method: str, path: str, body: Json | None = None, bearer: str | None = None) -> requests.Response:
        headers = {"Authorization": f"Bearer {bearer}"} if bearer else {}
        return requests.request(method, self.issuer + path, json=body, headers=headers, timeout=PATIENCE_S)

    def discover(self) -> Json:
        return body_of(self.call("GET", "/.well-known/openid-configuration"))

    def add_tenant(self, name: str) -> "Tenant":
        return Tenant(self, body_of(self.call("POST", "/v1/tenants", {"name": name}, self.operator))["id"])


@dataclass(frozen=True)
class Tenant:
    deployment: Deployment
    id: str

    def administer(self, method: str, path: str, body: Json | None = None) -> Json:
        return body_of(self.deployment.call(method, f"/v1/tenants/{self.id}{path}", body, self.deployment.operator))

    @property
    def account(self) -> str:
        return f"{self.deployment.issuer}/account?tenant={self.id}"

    def set(self, **settings: object) -> None:
        self.administer("PATCH", "", {"settings": settings})

    def add_user(self, **fields: object) -> Json:
        user = {"email": ADA, "email_verified": True, "name": "Ada Lovelace", "password": PASSWORD}
        return self.administer("POST", "/users", {**user, **fields})

    def add_client(self, origin: str, **fields: object) -> Json:
        client = {
            "name": "Notebook",
            "grant_types": ["authorization_code", "refresh_token"],
            "redirect_uris": [f"{origin}/callback"],
            "post_logout_redirect_uris": [f"{origin}/signed-out"],
        }
        return self.administer("POST", "/clients", {**client, **fields})

    def sign_in(self, **fields: object) -> requests.Response:
        body = {"tenant": self.id, "identity": ADA, "password": PASSWORD, **fields}
        return self.deployment.call("POST", "/v1/auth/login", body)

    def enrol_authenticator(self) -> "Authenticator":
        """Turns on Ada's second factor, as an app does that has scanned the QR code."""
        token = body_of(self.sign_in())["access_token"]
        totp = pyotp.parse_uri(body_of(self.deployment.call("POST", "/v1/me/otp", bearer=token))["uri"])
        assert isinstance(totp, pyotp.TOTP)
        code = totp.now()
        confirmed = body_of(self.deployment.call("POST", "/v1/me/otp/confirm", {"code": code}, token))
        return Authenticator(totp, code, confirmed["recovery_codes"])

    def validate(self, token: str) -> Json:
        """The verdict, good or bad."""
        return dict(self.deployment.call("POST", "/v1/validate", {"token": token, "tenant": self.id}).json())


@dataclass(frozen=True)
class Authenticator:
    totp: pyotp.TOTP
    confirming_code: str
    recovery_codes: list[str]

    def next_code(self) -> str:
        """The code of the coming step, which is within the tolerance and later than the one that confirmed."""
        return self.totp.at(int(time.time()), counter_offset=1)


@contextmanager
def deployed(
    binary: Path, folder: Path, settings: Mapping[str, object], certificate: Path | None = None, host: str = "127.0.0.1"
) -> Iterator[Deployment]:
    """Rate limits are off unless `settings` has them. With a certificate, the proxy ends TLS."""
    addresses: list[str] = []
    with (
        serving(round_robin(addresses), certificate) as origin,
        running(
            binary, folder, settings={"issuer": (issuer := origin.replace("127.0.0.1", host)), **NO_LIMITS, **settings}
        ) as nodes,
    ):
        addresses.extend(node.url.removeprefix("http://") for node in nodes)
        login = nodes[0].post("/v1/admin/login", {"username": "admin", "password": OPERATOR_PASSWORD})
        yield Deployment(issuer, nodes, login["session_token"])


def refusal(reply: requests.Response) -> tuple[int, str | None]:
    return reply.status_code, reply.json().get("code")
