"""Verifies tokens locally, and asks the cluster about permissions. When it cannot know, it raises."""

import jwt
import requests

from feed import Feed, Json
from settings import Settings

CONNECT_AND_READ_TIMEOUT_S = (1, 3)
REQUIRED_CLAIMS = ["exp", "sub", "jti", "client_id", "tenant_id"]


class InvalidTokenError(Exception):
    """A verdict on the token."""


class CannotKnowError(Exception):
    """No verdict. The request must be denied, and may be tried again."""


class Guard:
    def __init__(self, settings: Settings, feed: Feed) -> None:
        self._settings = settings
        self._feed = feed
        self._answered_last = settings.nodes[0]

    def verify(self, token: str) -> Json:
        """The claims of an access token that is meant for this service and has not been revoked."""
        revoked = self._feed.revoked()
        if revoked is None:
            raise CannotKnowError("the revocations are out of date")
        try:
            header = jwt.get_unverified_header(token)
            key = self._feed.keys.get(header.get("kid", ""))
            if key is None:
                # It may be newer than this copy of the JWKS, or an HS256 key, which is never published.
                return self._validate(token)
            claims = jwt.decode(
                token,
                key,
                algorithms=[key.algorithm_name],
                # A clock that is a moment behind the issuer's must not refuse a new token.
                options={"require": REQUIRED_CLAIMS, "verify_iat": False},
                audience=self._settings.audience,
                issuer=self._settings.issuer,
            )
        except jwt.PyJWTError as error:
            raise InvalidTokenError(str(error)) from error

        # The same keys sign ID tokens, and the tokens of other tenants.
        # An ID token has the plain type too, so there the claims must say which this is.
        plain = header.get("typ") == "JWT" and claims.get("token_type") == "access_token"
        if not (header.get("typ") == "at+jwt" or plain) or claims["tenant_id"] != self._settings.tenant:
            raise InvalidTokenError("not an access token of this tenant")
        if "cnf" in claims:
            raise InvalidTokenError("the token is bound to a certificate, and this service sees none")
        names = {"key_revoked": header["kid"], "session_revoked": claims.get("sid"), "token_revoked": claims["jti"]}
        if any(name in revoked for name in names.items()):
            raise InvalidTokenError("the token was revoked")
        if ("client_revoked", claims["client_id"]) in revoked:
            # Its sessions reach the feed later, and a new client may have the same id. A node knows both.
            return self._validate(token)
        return claims

    def allows(self, token: str, resource: str, action: str) -> bool:
        """By the policies as they are now. The token's own `policy` claim is as old as the token."""
        check = {"resource": resource, "action": action}
        return self._ask("/v1/check", check, {"Authorization": f"Bearer {token}"})["allowed"] is True

    def _validate(self, token: str) -> Json:
        return dict(self._ask("/v1/validate", {"token": token}, {})["claims"])

    def _ask(self, path: str, question: Json, headers: dict[str, str]) -> Json:
        body = {**question, "audience": self._settings.audience, "tenant": self._settings.tenant}
        for node in dict.fromkeys([self._answered_last, *self._settings.nodes]):
            try:
                reply = requests.post(node + path, json=body, headers=headers, timeout=CONNECT_AND_READ_TIMEOUT_S)
                answer: Json = reply.json()
            except requests.RequestException:
                continue
            if reply.status_code == 401:
                raise InvalidTokenError(answer["detail"])
            if reply.status_code == 200:
                self._answered_last = node
                return answer
        raise CannotKnowError("no node gave an answer")
