"""Middleware for any ASGI application on asyncio, such as FastAPI, Starlette or Django."""

from collections.abc import Awaitable, Callable, Iterable, MutableMapping
from typing import Any

from ._client import AsyncQuorate, AsyncUser
from ._errors import QuorateError, Unavailable
from ._guard import Guard, refusal
from ._metrics import log
from ._resource import ProtectedResource
from ._urls import Target
from ._web import GUARD, USER, Reply, check_client, path_set, presented_token

__all__ = ["QuorateMiddleware"]

Scope = MutableMapping[str, Any]
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Scope, Receive, Send], Awaitable[None]]
Thumbprint = Callable[[Scope], str | None]

# RFC 6455 §7.4.1, and IANA's registry
_POLICY_VIOLATION, _TRY_AGAIN_LATER = 1008, 1013
_LAST_OF_A_LIFESPAN = ("lifespan.startup.failed", "lifespan.shutdown.complete", "lifespan.shutdown.failed")


class QuorateMiddleware:
    """Answers 401 or 503 in place of `app` unless a request, or a WebSocket's handshake, has a valid token.

    The `AsyncUser` is in the scope as `quorate.user`, and as `user` for Starlette's `request.user`. An error that `app`
    lets through from `user.require` becomes its response too. The lease is released when the server shuts down.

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
        app: App,
        quorate: AsyncQuorate,
        *,
        open_paths: Iterable[str] = (),
        certificate_thumbprint: Thumbprint | None = None,
        public_url: str | None = None,
        dpop_nonce: bool = False,
        protected_resource: ProtectedResource | None = None,
    ) -> None:
        check_client(quorate, AsyncQuorate)
        self._app = app
        self._quorate = quorate
        self._open_paths = path_set(open_paths)
        self._thumbprint = certificate_thumbprint
        self._guard = Guard(quorate, public_url, dpop_nonce, protected_resource)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._lifespan(scope, receive, send)
        if (metadata := self._guard.metadata) and scope["type"] == "http" and _route(scope) == metadata.path:
            return await _send(metadata.reply(scope["method"]), "http.response", send)
        if self._open_paths and _route(scope) in self._open_paths:
            return await self._app(scope, receive, send)
        last_sent = None

        def noting(message: Message) -> Awaitable[None]:
            nonlocal last_sent
            last_sent = message["type"]
            return send(message)

        try:
            scope[GUARD] = self._guard
            scope[USER] = scope["user"] = await authenticate(self._quorate, self._guard, scope, self._thumbprint)
            self._guard.check_scopes(scope[USER])
            await self._app(scope, receive, noting)
        except QuorateError as error:
            if last_sent is None:
                await _refuse(error, scope, send)
            elif last_sent in ("websocket.accept", "websocket.send"):
                await send(closing(error))
            else:
                raise

    async def _lifespan(self, scope: Scope, receive: Receive, send: Send) -> None:
        takes_part = False

        def receiving() -> Awaitable[Message]:
            nonlocal takes_part
            takes_part = True
            return receive()

        async def sending(message: Message) -> None:
            nonlocal takes_part
            takes_part = True
            # After the application's own shutdown, which may use the client, and before the server is free to exit.
            if message["type"] in _LAST_OF_A_LIFESPAN:
                await self._quorate._release()
            await send(message)

        try:
            await self._app(scope, receiving, sending)
        except Exception as error:
            if takes_part:
                await self._quorate._release()
                raise
            # Raising is how an application, such as Django, says that it has no lifespan.
            log.info("the application takes no lifespan events, so the middleware answers them: %r", error)
        if not takes_part:
            await receive()
            await send({"type": "lifespan.startup.complete"})
            await receive()
            await sending({"type": "lifespan.shutdown.complete"})


def authenticate(
    quorate: AsyncQuorate, guard: Guard, scope: Scope, thumbprint: Thumbprint | None
) -> Awaitable[AsyncUser]:
    authorization = correlation_id = None
    for name, value in scope["headers"]:
        if name == b"authorization":
            authorization = value if authorization is None else b","
        elif name == b"x-correlation-id":
            correlation_id = value.decode("latin-1")
    token, has_proof = presented_token(authorization.decode("latin-1") if authorization else "")
    proof = guard.proof(_header(scope, b"dpop"), _target(scope), token, scope.get(USER)) if has_proof else {}
    return quorate.authenticate(
        token, thumbprint(scope) if thumbprint else None, correlation_id=correlation_id, **proof
    )


def refusing(error: QuorateError, scope: Scope) -> Reply:
    """The response to a request for this error."""
    correlation_id = dict(scope["headers"]).get(b"x-correlation-id", b"").decode("latin-1")
    return refusal(scope.get(GUARD), error, _header(scope, b"authorization"), correlation_id)


def closing(error: QuorateError) -> Message:
    """The message that ends a WebSocket for this error."""
    code = _TRY_AGAIN_LATER if isinstance(error, Unavailable) else _POLICY_VIOLATION
    return {
        "type": "websocket.close",
        "code": code,
        "reason": "unavailable" if code == _TRY_AGAIN_LATER else error.code,
    }


def _route(scope: Scope) -> str:
    """The path as the application's routes name it, without the prefix that it is mounted at."""
    path: str = scope["path"]
    root = scope.get("root_path")
    return path[len(root) :] if root and path.startswith(root + "/") else path


def _header(scope: Scope, wanted: bytes) -> str:
    return b",".join(value for name, value in scope["headers"] if name == wanted).decode("latin-1")


def _target(scope: Scope) -> Target:
    mount = scope.get("root_path", "")
    # Not every server begins `path` with the mount.
    path = scope["path"] if scope["path"] == mount else mount + _route(scope)
    # A WebSocket's handshake is a GET.
    method = scope.get("method", "GET")
    return Target(method, path.encode(errors="replace"), mount.encode(), scope.get("raw_path") or b"")


async def _refuse(error: QuorateError, scope: Scope, send: Send) -> None:
    reply = refusing(error, scope)
    if scope["type"] == "http":
        response = "http.response"
    elif "websocket.http.response" in (scope.get("extensions") or ()):
        response = "websocket.http.response"
    else:
        # The server answers the handshake with a 403.
        return await send(closing(error))
    await _send(reply, response, send)


async def _send(reply: Reply, response: str, send: Send) -> None:
    status, headers, body = reply
    pairs = [(name.encode(), value.encode()) for name, value in headers.items()]
    await send({"type": f"{response}.start", "status": status.value, "headers": pairs})
    await send({"type": f"{response}.body", "body": body})
