"""Middleware for any WSGI application. `quorate.flask` and `quorate.django` fit it to those frameworks."""

import sys
from collections.abc import Callable, Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from ._client import Quorate
from ._errors import QuorateError
from ._web import USER, bearer_token, check_client, path_set, problem

__all__ = ["QuorateMiddleware"]

Thumbprint = Callable[[WSGIEnvironment], str | None]


class QuorateMiddleware:
    """Answers 401 or 503 in place of `app` unless a request has a valid Bearer token.

    The `User` is in the environment as `quorate.user`. An error that the call of `app` lets through from `user.require`
    becomes its response too.

    Args:
        open_paths: Paths that need no token. Each is matched whole.
        certificate_thumbprint: Finds the thumbprint of the caller's certificate, for tokens that are bound to one.
    """

    def __init__(
        self,
        app: WSGIApplication,
        quorate: Quorate,
        *,
        open_paths: Iterable[str] = (),
        certificate_thumbprint: Thumbprint | None = None,
    ) -> None:
        check_client(quorate, Quorate)
        self._app = app
        self._quorate = quorate
        # WSGI gives a path's bytes as Latin-1.
        self._open_paths = {path.encode().decode("latin-1") for path in path_set(open_paths)}
        self._thumbprint = certificate_thumbprint

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if environ.get("PATH_INFO") in self._open_paths:
            return self._app(environ, start_response)
        correlation_id = environ.get("HTTP_X_CORRELATION_ID")
        is_admitted = False
        try:
            token = bearer_token(environ.get("HTTP_AUTHORIZATION", ""))
            thumbprint = self._thumbprint(environ) if self._thumbprint else None
            environ[USER] = self._quorate.authenticate(token, thumbprint, correlation_id=correlation_id)
            is_admitted = True
            return self._app(environ, start_response)
        except QuorateError as error:
            status, headers, body = problem(error, correlation_id)
            # This replaces a response that `app` began. Test clients raise it instead, so it is given only if need be.
            failure = sys.exc_info() if is_admitted else None
            start_response(f"{status.value} {status.phrase}", list(headers.items()), failure)
            return [body]
