"""Authlib as an OpenID client of any issuer, with a visitor as its user agent."""

import secrets
from urllib.parse import parse_qsl, urlencode

import requests
from authlib.integrations.requests_client import OAuth2Session
from authlib.oidc.core import CodeIDToken
from joserfc import jwt
from joserfc.jwk import KeySet

from cluster import PATIENCE_S, Json, body_of
from visitor import Visitor


class RelyingParty:
    def __init__(self, issuer: str, client: Json) -> None:
        self.metadata = body_of(requests.get(f"{issuer}/.well-known/openid-configuration", timeout=PATIENCE_S))
        assert self.metadata["issuer"] == issuer
        self.client = client
        self.callback: str = client["redirect_uris"][0]
        self.oauth = OAuth2Session(
            client["client_id"],
            client.get("client_secret"),
            scope="openid profile email",
            redirect_uri=self.callback,
            code_challenge_method="S256",
            default_timeout=PATIENCE_S,
        )
        self.verifier, self.nonce, self.state = (secrets.token_urlsafe(32) for _ in range(3))

    def authorization_url(self, **parameters: str) -> str:
        endpoint = self.metadata["authorization_endpoint"]
        url, _ = self.oauth.create_authorization_url(
            endpoint, self.state, self.verifier, nonce=self.nonce, **parameters
        )
        return str(url)

    def pushed_url(self) -> str:
        endpoint, _, query = self.authorization_url().partition("?")
        client_id, secret = self.client["client_id"], self.client["client_secret"]
        url = self.metadata["pushed_authorization_request_endpoint"]
        pushed = body_of(requests.post(url, parse_qsl(query), auth=(client_id, secret), timeout=PATIENCE_S))
        return f"{endpoint}?{urlencode({'client_id': client_id, 'request_uri': pushed['request_uri']})}"

    def redeem(self, visitor: Visitor) -> Json:
        """Trades the code that the visitor has come back with for tokens."""
        assert visitor.arrives_at(self.callback)["iss"] == self.metadata["issuer"]
        answer = {"authorization_response": visitor.page.url, "state": self.state, "code_verifier": self.verifier}
        return dict(self.oauth.fetch_token(self.metadata["token_endpoint"], **answer))

    def identity(self, tokens: Json, algorithm: str = "RS256") -> Json:
        """The claims of the ID token, which Authlib has checked."""
        keys = KeySet.import_key_set(requests.get(self.metadata["jwks_uri"], timeout=PATIENCE_S).json())
        token = jwt.decode(tokens["id_token"], keys, [algorithm])
        client_id = self.client["client_id"]
        options = {"iss": {"values": [self.metadata["issuer"]]}, "aud": {"values": [client_id]}}
        expected = {"nonce": self.nonce, "client_id": client_id, "access_token": tokens["access_token"]}
        CodeIDToken(token.claims, token.header, options, expected).validate()
        return token.claims

    def userinfo(self) -> requests.Response:
        reply: requests.Response = self.oauth.get(self.metadata["userinfo_endpoint"])
        return reply

    def refresh(self) -> Json:
        return dict(self.oauth.refresh_token(self.metadata["token_endpoint"]))

    def sign_out_url(self, **parameters: str) -> str:
        return f"{self.metadata['end_session_endpoint']}?{urlencode(parameters)}"
