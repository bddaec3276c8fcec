"""Clients that authenticate with their platform's token."""

import requests

from authority import AUDIENCE, TENANT, Authority, definite
from cluster import PATIENCE_S, Json, Node

REFUSED = (401, "invalid_client")


def register(authority: Authority, *rules: Json) -> str:
    fields = {"name": "Billing", "grant_types": ["client_credentials"], "audiences": [AUDIENCE], "workload": rules}
    client = authority.administer("POST", f"{TENANT}/clients", fields)
    assert "client_secret" not in client
    return str(client["client_id"])


def trade(node: Node, client: str, token: str, patient: bool = True) -> requests.Response:
    form = {
        "grant_type": "client_credentials",
        "client_id": client,
        "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        "client_assertion": token,
    }

    def send() -> requests.Response:
        return requests.post(f"{node.url}/oauth/token", form, timeout=PATIENCE_S)

    return definite(send) if patient else send()


def admits(authority: Authority, client: str, token: str) -> bool:
    """Every node must agree, and a refusal must be a verdict on the client."""
    replies = [trade(node, client, token) for node in authority.nodes]
    verdicts = {(reply.status_code, reply.json().get("error")) for reply in replies}
    assert verdicts in ({(200, None)}, {REFUSED}), [reply.text for reply in replies]
    return verdicts != {REFUSED}
