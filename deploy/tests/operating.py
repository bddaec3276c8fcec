"""What an operator does to see that a cluster works, however it was deployed."""

from collections.abc import Iterable
from dataclasses import dataclass

import requests

from authority import definite
from cluster import PATIENCE_S, Json, body_of


@dataclass(frozen=True)
class Operator:
    http: requests.Session
    url: str
    token: str

    def call(self, method: str, path: str, body: Json | None = None) -> Json:
        headers = {"Authorization": f"Bearer {self.token}"}
        return call(self.http, method, self.url + path, json=body, headers=headers)

    def roles(self) -> dict[str, str]:
        """Of the members that are healthy."""
        members = self.call("GET", "/v1/admin/cluster")["members"]
        return {member["name"]: member["role"] for member in members if member["healthy"]}

    def add_client(self) -> tuple[str, str]:
        fields = {"name": "App", "grant_types": ["client_credentials"], "permissions": ["sessions", "lease"]}
        client = self.call("POST", "/v1/tenants/default/clients", fields)
        return client["client_id"], client["client_secret"]

    def issue(self, public_url: str) -> str:
        body, client = {"subject": "ada"}, self.add_client()
        return str(call(self.http, "POST", f"{public_url}/v1/sessions", json=body, auth=client)["access_token"])

    def accepted_by(self, public_urls: Iterable[str], token: str) -> bool:
        headers = {"Authorization": f"Bearer {token}"}
        return all(call(self.http, "POST", f"{url}/v1/validate", headers=headers)["valid"] for url in public_urls)


def log_in(http: requests.Session, url: str, password: str) -> Operator:
    session = call(http, "POST", f"{url}/v1/admin/login", json={"username": "admin", "password": password})
    return Operator(http, url, session["session_token"])


def call(
    http: requests.Session,
    method: str,
    url: str,
    json: Json | None = None,
    headers: dict[str, str] | None = None,
    auth: tuple[str, str] | None = None,
) -> Json:
    """A call that is expected to work, once the cluster can answer."""
    return body_of(
        definite(lambda: http.request(method, url, json=json, headers=headers, auth=auth, timeout=PATIENCE_S))
    )
