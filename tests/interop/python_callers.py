"""The credentials that the Python library's tests call with, and a library to show them to."""

import requests

from authority import AUDIENCE, Authority, definite
from cluster import PATIENCE_S, Json, body_of
from dpop import KeyHolder
from quorate import DpopProof


def leased_settings(authority: Authority) -> Json:
    """So patient that a slow machine loses no connection."""
    client_id, secret = authority.add_client(permissions=["lease"])
    return {
        "nodes": [node.url for node in authority.nodes],
        "client_id": client_id,
        "client_secret": secret,
        "audience": AUDIENCE,
        "timeout": PATIENCE_S,
        "deadline": PATIENCE_S,
    }


class BoundUser(KeyHolder):
    """A new user who may read documents, and whose session's token is bound to a key."""

    def __init__(self, authority: Authority) -> None:
        super().__init__(authority)
        self.id = authority.add_user()
        authority.allow(self.id, "read")
        url = f"{authority.issuer}/oauth/token"
        form = {"grant_type": "refresh_token", "refresh_token": authority.open_session(self.id)["refresh_token"]}

        def ask(**claims: str) -> requests.Response:
            headers = {"DPoP": self._proof("POST", url, claims)}
            return requests.post(url, form, headers=headers, auth=authority.client, timeout=PATIENCE_S)

        nonce = definite(ask).headers["DPoP-Nonce"]
        self.tokens = body_of(definite(lambda: ask(nonce=nonce)))
        self.token: str = self.tokens["access_token"]

    def proof(self, url: str, method: str = "GET", **claims: str) -> DpopProof:
        return DpopProof(self.headers(url, method, **claims)["DPoP"], method, url)
