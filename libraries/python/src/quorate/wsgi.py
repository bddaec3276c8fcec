"""Middleware for any WSGI application. `quorate.flask` and `quorate.django` fit it to those frameworks."""

import sys
from collections.abc import Callable, Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from ._client import Quorate
from ._errors import QuorateError
from ._guard import Guard, refusal
from ._resource import ProtectedResource
from ._urls import Target
from ._web import GUARD, USER, check_client, path_set, presented_token

__all__ = ["QuorateMiddleware"]

Thumbprint = Callable[[WSGIEnvironment], str | None]


class QuorateMiddleware:
    """Answers 401 or 503 in place of `app` unless a request has a valid token.

    The `User` is in the environment as `quorate.user`. An error that the call of `app` lets through from `user.require`
    becomes its response too.

    Args:
        open_paths: Paths that need no token. Each is matched whole.
        certificate_thumbprint: Finds the thumbprint of the caller's certificate, for tokens that are bound to one.
        public_url: The service's origin as callers know it, with any prefix that a proxy strips. DPoP proofs must name
            it. By default it is the audience's origin, if that is a URL.
        dpop_nonce: Whether DPoP proofs must have a nonce.
        protected_resource: Serves the metadata of RFC 9728, and names it in each 401 and 403.
    """

    def __init__(
        self,
        app: WSGIApplication,
        quorate: Quorate,
        *,
        open_paths: Iterable[str] = (),
        certificate_thumbprint: Thumbprint | None = None,
        public_url: str | None = None,
        dpop_nonce: bool = False,
        protected_resource: ProtectedResource | None = None,
    ) -> None:
        check_client(quorate, Quorate)
        self._app = app
        self._quorate = quorate
        # WSGI gives a path's bytes as Latin-1.
        self._open_paths = {path.encode().decode("latin-1") for path in path_set(open_paths)}
        self._thumbprint = certificate_thumbprint
        self._guard = Guard(quorate, public_url, dpop_nonce, protected_resource)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if (metadata := self._guard.metadata) and _bytes(environ, "PATH_INFO") == metadata.path.encode():
            status, headers, body = metadata.reply(environ["REQUEST_METHOD"])
            start_response(f"{status.value} {status.phrase}", list(headers.items()))
            return [body]
        if environ.get("PATH_INFO") in self._open_paths:
            return self._app(environ, start_response)
        authorization, correlation_id = environ.get("HTTP_AUTHORIZATION", ""), environ.get("HTTP_X_CORRELATION_ID")
        environ[GUARD] = self._guard
        is_admitted = False
        try:
            token, has_proof = presented_token(authorization)
            proof = {}
            if has_proof:
                proof = self._guard.proof(environ.get("HTTP_DPOP", ""), _target(environ), token, environ.get(USER))
            thumbprint = self._thumbprint(environ) if self._thumbprint else None
            environ[USER] = self._quorate.authenticate(token, thumbprint, correlation_id=correlation_id, **proof)
            self._guard.check_scopes(environ[USER])
            is_admitted = True
            return self._app(environ, start_response)
        except QuorateError as error:
            status, headers, body = refusal(self._guard, error, authorization, correlation_id)
            # This replaces a response that `app` began. Test clients raise it instead, so it is given only if need be.
            failure = sys.exc_info() if is_admitted else None
            start_response(f"{status.value} {status.phrase}", list(headers.items()), failure)
            return [body]


def _target(environ: WSGIEnvironment) -> Target:
    mount, raw = _bytes(environ, "SCRIPT_NAME"), _bytes(environ, "RAW_URI") or _bytes(environ, "REQUEST_URI")
    return Target(environ["REQUEST_METHOD"], mount + _bytes(environ, "PATH_INFO"), mount, raw)


def _bytes(environ: WSGIEnvironment, name: str) -> bytes:
    return str(environ.get(name, "")).encode("latin-1", "replace")
