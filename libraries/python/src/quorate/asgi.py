"""Middleware for any ASGI application on asyncio, such as FastAPI, Starlette or Django."""

from collections.abc import Awaitable, Callable, Iterable, MutableMapping
from typing import Any

from ._client import AsyncQuorate, AsyncUser
from ._errors import QuorateError, Unavailable
from ._metrics import log
from ._web import USER, bearer_token, check_client, path_set, problem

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
    """Answers 401 or 503 in place of `app` unless a request, or a WebSocket's handshake, has a valid Bearer token.

    The `AsyncUser` is in the scope as `quorate.user`, and as `user` for Starlette's `request.user`. An error that `app`
    lets through from `user.require` becomes its response too. The lease is released when the server shuts down.

    Args:
        open_paths: Paths that need no token. Each is matched whole.
        certificate_thumbprint: Finds the thumbprint of the caller's certificate, for tokens that are bound to one.
    """

    def __init__(
        self,
        app: App,
        quorate: AsyncQuorate,
        *,
        open_paths: Iterable[str] = (),
        certificate_thumbprint: Thumbprint | None = None,
    ) -> None:
        check_client(quorate, AsyncQuorate)
        self._app = app
        self._quorate = quorate
        self._open_paths = path_set(open_paths)
        self._thumbprint = certificate_thumbprint

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._lifespan(scope, receive, send)
        if self._open_paths and _route(scope) in self._open_paths:
            return await self._app(scope, receive, send)
        last_sent = None

        def noting(message: Message) -> Awaitable[None]:
            nonlocal last_sent
            last_sent = message["type"]
            return send(message)

        try:
            scope[USER] = scope["user"] = await authenticate(self._quorate, scope, self._thumbprint)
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


def authenticate(quorate: AsyncQuorate, scope: Scope, thumbprint: Thumbprint | None) -> Awaitable[AsyncUser]:
    authorization = correlation_id = None
    for name, value in scope["headers"]:
        if name == b"authorization":
            authorization = value if authorization is None else b","
        elif name == b"x-correlation-id":
            correlation_id = value.decode("latin-1")
    token = bearer_token(authorization.decode("latin-1") if authorization else "")
    return quorate.authenticate(token, thumbprint(scope) if thumbprint else None, correlation_id=correlation_id)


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


async def _refuse(error: QuorateError, scope: Scope, send: Send) -> None:
    status, headers, body = problem(error, dict(scope["headers"]).get(b"x-correlation-id", b"").decode("latin-1"))
    if scope["type"] == "http":
        response = "http.response"
    elif "websocket.http.response" in (scope.get("extensions") or ()):
        response = "websocket.http.response"
    else:
        # The server answers the handshake with a 403.
        return await send(closing(error))
    pairs = [(name.encode(), value.encode()) for name, value in headers.items()]
    await send({"type": f"{response}.start", "status": status.value, "headers": pairs})
    await send({"type": f"{response}.body", "body": body})
