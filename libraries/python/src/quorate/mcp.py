"""Puts a server of the official MCP SDK behind the ASGI middleware."""

from collections.abc import Iterable
from typing import Any

from mcp.server.auth.middleware.auth_context import AuthContextMiddleware
from mcp.server.auth.middleware.bearer_auth import AuthenticatedUser
from mcp.server.auth.provider import AccessToken
from mcp.server.mcpserver import Context

from ._client import AsyncQuorate, AsyncUser
from ._errors import Rejected
from ._resource import ProtectedResource
from ._web import USER
from .asgi import App, QuorateMiddleware, Receive, Scope, Send, Thumbprint

__all__ = ["current_user", "protect"]


def protect(
    app: App,
    quorate: AsyncQuorate,
    protected_resource: ProtectedResource,
    *,
    open_paths: Iterable[str] = (),
    certificate_thumbprint: Thumbprint | None = None,
    public_url: str | None = None,
    dpop_nonce: bool = False,
) -> App:
    """The application to serve in place of `app`, which is the server's `streamable_http_app()`.

    Beyond what the middleware does, it tells the SDK who is calling. The SDK then keeps each MCP session to the user
    and client that opened it, and its `get_access_token()` works.
    """
    in_context = AuthContextMiddleware(app)

    async def introducing(scope: Scope, receive: Receive, send: Send) -> None:
        if user := scope.get(USER):
            scope["user"] = AuthenticatedUser(_access_token(user))
        await in_context(scope, receive, send)

    return QuorateMiddleware(
        introducing,
        quorate,
        open_paths=open_paths,
        certificate_thumbprint=certificate_thumbprint,
        public_url=public_url,
        dpop_nonce=dpop_nonce,
        protected_resource=protected_resource,
    )


def current_user(context: Context[Any, Any]) -> AsyncUser:
    """The user of the request that called a tool. Where `protect` saw no such request, it raises `Rejected`."""
    user: AsyncUser | None = getattr(context.request_context.request, "scope", {}).get(USER)
    if user is None:
        raise Rejected("missing_token")
    return user


def _access_token(user: AsyncUser) -> AccessToken:
    settings = user._client._holder.settings
    return AccessToken(
        token=user._token,
        client_id=str(user.claims.get("client_id", "")),
        scopes=list(user.scopes),
        expires_at=int(user.claims["exp"]),
        resource=settings.audience,
        # The SDK knows of no tenants, and two of them can have the same subject and the same client.
        subject=f"{user.tenant}/{user.subject}" if settings.tenant == "*" else user.subject,
        claims=user.claims,
    )
