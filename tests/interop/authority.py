"""A cluster as an API behind it sees it: a client, users with policies, and nodes that fail."""

import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import jwt
import requests

from cluster import NAMES, OPERATOR_PASSWORD, PATIENCE_S, POLL_INTERVAL_S, Json, Node, body_of, running, wait_until
from deployment import NO_LIMITS, PASSWORD

AUDIENCE = "api"
TENANT = "/v1/tenants/default"

Credentials = tuple[str, str]


class Authority:
    """Unless a call names its node with `on`, the first that is up takes it."""

    def __init__(self, nodes: list[Node], restarts: ExitStack) -> None:
        self.nodes = nodes
        self.issuer = nodes[0].url
        self._restarts = restarts
        login = nodes[0].post("/v1/admin/login", {"username": "admin", "password": OPERATOR_PASSWORD})
        self._operator = login["session_token"]
        self.client = self.add_client()
        self.administer("PATCH", f"{TENANT}/clients/quorate:default", {"audiences": [AUDIENCE]})

    def administer(self, method: str, path: str, body: Json | None = None, on: Node | None = None) -> Json:
        return self._call(method, path, on, json=body, headers={"Authorization": f"Bearer {self._operator}"})

    def add_client(self, **fields: object) -> Credentials:
        rights = {"grant_types": ["client_credentials", "refresh_token"], "permissions": ["sessions"]}
        client = self.administer(
            "POST", f"{TENANT}/clients", {"name": "App", "audiences": [AUDIENCE], **rights, **fields}
        )
        return client["client_id"], client["client_secret"]

    def delete_client(self, client: Credentials) -> None:
        self.administer("DELETE", f"{TENANT}/clients/{client[0]}")

    def add_user(self, **fields: object) -> str:
        return str(self.administer("POST", f"{TENANT}/users", {"email": f"{uuid.uuid4()}@example.com", **fields})["id"])

    def sign_in(self, user: str) -> Json:
        """A session that Quorate opened itself, whose token has the user's profile and policies."""
        email = self.administer("PATCH", f"{TENANT}/users/{user}", {"password": PASSWORD})["email"]
        return self._call("POST", "/v1/auth/login", None, json={"identity": email, "password": PASSWORD})

    def allow(self, user: str, *actions: str) -> None:
        self.administer("PUT", f"{TENANT}/users/{user}/policies/p", {"resource": "documents", "actions": actions})

    def remove_policy(self, user: str) -> None:
        self.administer("DELETE", f"{TENANT}/users/{user}/policies/p")

    def open_session(self, subject: str | None = None, client: Credentials | None = None, **fields: object) -> Json:
        body = {"subject": subject or str(uuid.uuid4()), **fields}
        return self._call("POST", "/v1/sessions", None, json=body, auth=client or self.client)

    def refresh(self, session: Json, client: Credentials | None = None) -> Json:
        form = {"grant_type": "refresh_token", "refresh_token": session["refresh_token"]}
        return self._call("POST", "/oauth/token", None, data=form, auth=client or self.client)

    def client_token(self, client: Credentials | None = None) -> Json:
        form = {"grant_type": "client_credentials"}
        return self._call("POST", "/oauth/token", None, data=form, auth=client or self.client)

    def revoke(self, tokens: Json, client: Credentials | None = None, on: Node | None = None) -> Json:
        self._call("POST", "/oauth/revoke", on, data={"token": tokens["access_token"]}, auth=client or self.client)
        return tokens

    def check(self, tokens: Json, action: str, on: Node | None = None, correlation_id: str = "a-check") -> Json:
        body = {"resource": "documents", "action": action, "audience": AUDIENCE}
        return self._call(
            "POST", "/v1/check", on, json=body, headers={**bearer(tokens), "X-Correlation-ID": correlation_id}
        )

    def up(self) -> list[Node]:
        return [node for node in self.nodes if node.process.poll() is None]

    def leader(self) -> Node:
        found: list[Node] = []

        def look() -> list[Node]:
            found.extend(node for node in self.up() if health(node)["checks"]["raft"]["role"] == "leader")
            return found

        wait_until(look, "a leader")
        return found[0]

    def kill(self, *nodes: Node) -> None:
        for node in nodes:
            node.process.kill()
            node.process.wait(PATIENCE_S)

    def restart_the_dead(self) -> None:
        for index, node in enumerate(self.nodes):
            if node not in self.up():
                self.nodes[index] = self._restarts.enter_context(node.restarted("127.0.0.1"))
        for node in self.nodes:
            node.wait_until_ready()

    def _call(self, method: str, path: str, on: Node | None, **options: Any) -> Json:  # noqa: ANN401
        """A call that is expected to work, once the cluster can answer."""
        url = (on or self.up()[0]).url + path
        reply = definite(lambda: requests.request(method, url, timeout=PATIENCE_S, **options))
        return {} if reply.ok and not reply.content else body_of(reply)


@contextmanager
def authority_in(
    binary: Path, folder: Path, settings: Mapping[str, object] | None = None, names: Sequence[str] = NAMES
) -> Iterator[Authority]:
    with running(binary, folder, names, {**NO_LIMITS, **(settings or {})}) as nodes, ExitStack() as restarts:
        yield Authority(nodes, restarts)


def definite(send: Callable[[], requests.Response]) -> requests.Response:
    """The first reply that is not a 503."""
    deadline = time.monotonic() + PATIENCE_S
    while (reply := send()).status_code == 503:
        assert time.monotonic() < deadline, f"{reply.url} still answers 503: {reply.text}"
        time.sleep(POLL_INTERVAL_S)
    return reply


def health(node: Node) -> Json:
    return dict(requests.get(f"{node.url}/health", timeout=PATIENCE_S).json())


def bearer(tokens: Json) -> dict[str, str]:
    return {"Authorization": f"Bearer {tokens['access_token']}"}


def claims_of(tokens: Json) -> Json:
    return jwt.decode(tokens["access_token"], options={"verify_signature": False})
