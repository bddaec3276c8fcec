"""A FastAPI dependency, which shows as Bearer authentication in OpenAPI."""

import copy
from typing import Self

from fastapi import FastAPI, HTTPException, Request, Response, WebSocket
from fastapi.openapi.models import HTTPBearer
from fastapi.requests import HTTPConnection
from fastapi.security.base import SecurityBase
from fastapi.websockets import WebSocketState

from . import _questions
from ._client import AsyncQuorate, AsyncUser
from ._errors import QuorateError
from ._guard import Guard
from ._questions import Check, Context
from ._resource import ProtectedResource
from ._web import GUARD, USER, check_client
from .asgi import Thumbprint, authenticate, closing, refusing

__all__ = ["Bearer", "add_error_handlers", "add_metadata_route"]


class Bearer(SecurityBase):
    """`Depends(bearer)` gives the request's `AsyncUser`, and `Depends(bearer.require(...))` checks a permission too.

    A request's token is validated once, however many of these it passes, and not again behind the ASGI middleware.
    The options are the middleware's. With `protected_resource`, call `add_metadata_route` too.
    """

    def __init__(
        self,
        quorate: AsyncQuorate,
        *,
        certificate_thumbprint: Thumbprint | None = None,
        public_url: str | None = None,
        dpop_nonce: bool = False,
        protected_resource: ProtectedResource | None = None,
    ) -> None:
        check_client(quorate, AsyncQuorate)
        self.model = HTTPBearer(bearerFormat="JWT")
        self.scheme_name = "Quorate"
        self._quorate = quorate
        self._thumbprint = certificate_thumbprint
        self._guard = Guard(quorate, public_url, dpop_nonce, protected_resource)
        self._checks: tuple[Check, ...] = ()

    def require(
        self, resource: str, action: str, *, category: str | None = None, context: Context | None = None
    ) -> Self:
        """A dependency that also requires this permission."""
        return self._with(_questions.permission(resource, action, category, context))

    def require_role(self, role: str) -> Self:
        """A dependency that also requires this role."""
        return self._with(_questions.role(role))

    def require_group(self, group: str) -> Self:
        """A dependency that also requires membership of this group."""
        return self._with(_questions.group(group))

    # It has no dependencies of its own, since FastAPI takes longer to resolve one than this takes to run.
    async def __call__(self, connection: HTTPConnection) -> AsyncUser:
        scope = connection.scope
        # One with no metadata leaves the challenge to the middleware, which may have some.
        if self._guard.metadata or GUARD not in scope:
            scope[GUARD] = self._guard
        try:
            user: AsyncUser | None = scope.get(USER)
            # Another client may be for another audience.
            if user is None or user._client is not self._quorate:
                user = scope[USER] = await authenticate(self._quorate, self._guard, scope, self._thumbprint)
            self._guard.check_scopes(user)
            for check in self._checks:
                await user._require(check)
        except QuorateError as error:
            raise _Refusal(error, connection) from None
        return user

    def _with(self, check: Check) -> Self:
        stricter = copy.copy(self)
        stricter._checks = (*self._checks, check)
        return stricter


def add_error_handlers(app: FastAPI) -> None:
    """Answers refusals with problem bodies (RFC 9457), those of `await user.require(...)` in an endpoint included."""
    app.add_exception_handler(_Refusal, _respond)  # type: ignore[arg-type]
    app.add_exception_handler(QuorateError, _respond)  # type: ignore[arg-type]


def add_metadata_route(app: FastAPI, bearer: Bearer) -> None:
    """Serves the document that the refusals of a `Bearer` with a `protected_resource` name."""
    if (metadata := bearer._guard.metadata) is None:
        raise ValueError("this Bearer has no protected_resource")

    async def serve(request: Request) -> Response:
        status, headers, body = metadata.reply(request.method)
        return Response(body, status.value, headers)

    app.add_route(metadata.path, serve, methods=["GET", "HEAD", "OPTIONS"], include_in_schema=False)


class _Refusal(HTTPException):
    """An application without our handlers still answers it with the right status and headers."""

    def __init__(self, error: QuorateError, connection: HTTPConnection) -> None:
        self.problem = refusing(error, connection.scope)
        headers = {name: value for name, value in self.problem.headers.items() if not name.startswith("content-")}
        super().__init__(self.problem.status.value, headers=headers)


async def _respond(connection: HTTPConnection, error: QuorateError | _Refusal) -> Response | None:
    if isinstance(error, _Refusal):
        status, headers, body = error.problem
    elif isinstance(connection, WebSocket) and connection.application_state is WebSocketState.CONNECTED:
        await connection.send(closing(error))
        return None
    else:
        status, headers, body = refusing(error, connection.scope)
    return Response(body, status.value, headers)
