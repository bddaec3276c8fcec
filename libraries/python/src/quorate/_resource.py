"""Protected resource metadata (RFC 9728), by which a client that knows only a service's URL finds where to sign in."""

import json
import re
from collections.abc import Iterable
from http import HTTPStatus
from urllib.parse import unquote

from ._dpop import ALGORITHMS
from ._urls import split_url
from ._web import Reply

WELL_KNOWN = "/.well-known/oauth-protected-resource"
# RFC 6749 §3.3
_SCOPE = re.compile(r"[!#-\[\]-~]+")


class ProtectedResource:
    """Has a middleware publish its audience, which must be the service's URL, and name that in each refusal.

    Args:
        issuer: The cluster's issuer, exactly as its discovery gives it.
        scopes: What clients are told to ask for. A token that lacks any of them gets a 403.
    """

    def __init__(self, issuer: str, scopes: Iterable[str] = ()) -> None:
        if split_url(issuer) is None:
            raise ValueError("issuer must be an http:// or https:// URL with no user, query or fragment")
        self.issuer = issuer
        self.scopes = tuple(scopes)
        if isinstance(scopes, str) or not all(isinstance(it, str) and _SCOPE.fullmatch(it) for it in self.scopes):
            raise ValueError("scopes must be a list of words in ASCII, with no quote or backslash")


class Metadata:
    """One audience's document, and where it is."""

    def __init__(self, resource: ProtectedResource, audience: str | None) -> None:
        if not isinstance(resource, ProtectedResource):
            raise TypeError("protected_resource must be a quorate.ProtectedResource")
        if (parts := split_url(audience)) is None:
            raise ValueError("protected_resource needs an audience that is the service's URL, with no query")
        # §3.1
        path = WELL_KNOWN + ("" if parts.path == "/" else parts.path)
        self.path = unquote(path)
        # For `WWW-Authenticate` (§5.1).
        self.parameters = {"resource_metadata": parts.origin + path}
        document: dict[str, object] = {
            "resource": audience,
            "authorization_servers": [resource.issuer],
            "bearer_methods_supported": ["header"],
            "dpop_signing_alg_values_supported": ALGORITHMS,
        }
        if resource.scopes:
            self.parameters["scope"] = " ".join(resource.scopes)
            document["scopes_supported"] = resource.scopes
        self._body = json.dumps(document).encode()

    def reply(self, method: str) -> Reply:
        """Any origin's page may read it."""
        methods, headers = "GET, HEAD, OPTIONS", {"access-control-allow-origin": "*"}
        if method == "OPTIONS":
            headers |= {"access-control-allow-methods": methods, "access-control-allow-headers": "*"}
            return Reply(HTTPStatus.NO_CONTENT, headers, b"")
        if method not in ("GET", "HEAD"):
            return Reply(HTTPStatus.METHOD_NOT_ALLOWED, {**headers, "allow": methods, "content-length": "0"}, b"")
        headers |= {
            "cache-control": "max-age=300",
            "content-type": "application/json",
            "content-length": str(len(self._body)),
        }
        return Reply(HTTPStatus.OK, headers, self._body if method == "GET" else b"")
