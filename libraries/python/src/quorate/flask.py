"""Puts a Flask application behind the WSGI middleware."""

from collections.abc import Iterable

from flask import Flask, Response, request

from ._client import Quorate, User
from ._errors import QuorateError, Rejected
from ._web import USER, problem
from .wsgi import QuorateMiddleware, Thumbprint

__all__ = ["current_user", "protect"]


def protect(
    app: Flask, quorate: Quorate, *, open_paths: Iterable[str] = (), certificate_thumbprint: Thumbprint | None = None
) -> None:
    """Every path but `open_paths` then needs a valid token, and an error of `user.require` becomes its response."""
    app.wsgi_app = QuorateMiddleware(  # type: ignore[method-assign]
        app.wsgi_app, quorate, open_paths=open_paths, certificate_thumbprint=certificate_thumbprint
    )
    app.register_error_handler(QuorateError, _respond)


def current_user() -> User:
    """The request's user. On an open path there is none, and it raises `Rejected`."""
    user: User | None = request.environ.get(USER)
    if user is None:
        raise Rejected("missing_token")
    return user


def _respond(error: QuorateError) -> Response:
    status, headers, body = problem(error, request.headers.get("X-Correlation-ID"))
    return Response(body, status.value, headers)
