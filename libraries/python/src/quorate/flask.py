"""Puts a Flask application behind the WSGI middleware."""

from collections.abc import Iterable

from flask import Flask, Response, request

from ._client import Quorate, User
from ._errors import QuorateError, Rejected
from ._guard import refusal
from ._resource import ProtectedResource
from ._web import GUARD, USER
from .wsgi import QuorateMiddleware, Thumbprint

__all__ = ["current_user", "protect"]


def protect(
    app: Flask,
    quorate: Quorate,
    *,
    open_paths: Iterable[str] = (),
    certificate_thumbprint: Thumbprint | None = None,
    public_url: str | None = None,
    dpop_nonce: bool = False,
    protected_resource: ProtectedResource | None = None,
) -> None:
    """Every path but `open_paths` then needs a valid token, and an error of `user.require` becomes its response.

    The options are those of `quorate.wsgi.QuorateMiddleware`.
    """
    app.wsgi_app = QuorateMiddleware(  # type: ignore[method-assign]
        app.wsgi_app,
        quorate,
        open_paths=open_paths,
        certificate_thumbprint=certificate_thumbprint,
        public_url=public_url,
        dpop_nonce=dpop_nonce,
        protected_resource=protected_resource,
    )
    app.register_error_handler(QuorateError, _respond)


def current_user() -> User:
    """The request's user. On an open path there is none, and it raises `Rejected`."""
    user: User | None = request.environ.get(USER)
    if user is None:
        raise Rejected("missing_token")
    return user


def _respond(error: QuorateError) -> Response:
    authorization, correlation_id = request.headers.get("Authorization", ""), request.headers.get("X-Correlation-ID")
    status, headers, body = refusal(request.environ.get(GUARD), error, authorization, correlation_id)
    return Response(body, status.value, headers)
