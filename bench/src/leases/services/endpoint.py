"""A FastAPI endpoint that does nothing, behind one kind of guard, which endpoint.rs lists.

The alternatives are as lean as the library's: plain ASGI middleware, or a dependency that has none of its own.
"""

import json
import os
from typing import Any

import jwt
import uvicorn
from fastapi import Depends, FastAPI, HTTPException, Request, Response
from redis.asyncio import Redis
from starlette.types import ASGIApp, Receive, Scope, Send

from quorate import AsyncQuorate
from quorate.asgi import QuorateMiddleware
from quorate.fastapi import Bearer

settings, task = json.loads(os.environ["SETTINGS"]), json.loads(os.environ["TASK"])
key, issuer, audience = jwt.PyJWK(settings.pop("jwk")), settings["issuer"], settings["audience"]
blocklist = None
if task["guard"] == "blocklist":
    blocklist = Redis(host="127.0.0.1", port=task["redis_port"], max_connections=512)

Claims = dict[str, Any]


async def verify(scope: Scope) -> Claims | None:
    scheme, _, token = dict(scope["headers"]).get(b"authorization", b"").partition(b" ")
    if scheme != b"Bearer":
        return None
    try:
        claims = jwt.decode(token, key, algorithms=["ES256"], issuer=issuer, audience=audience)
    except jwt.InvalidTokenError:
        return None
    return None if blocklist and await blocklist.exists(f"revoked:{claims['jti']}") else claims


class EmptyMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self.app(scope, receive, send)


class VerifyingMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope["user"] = await verify(scope)
        await (self.app if scope["user"] else Response(status_code=401))(scope, receive, send)


async def empty_dependency(request: Request) -> None:
    pass


async def verifying_dependency(request: Request) -> Claims:
    if claims := await verify(request.scope):
        return claims
    raise HTTPException(401)


# Without the routes of the documentation, which every request would be matched against first.
app, dependencies = FastAPI(openapi_url=None), []
match task["style"], task["guard"]:
    case "middleware", "empty":
        app.add_middleware(EmptyMiddleware)
    case "middleware", "lease":
        app.add_middleware(QuorateMiddleware, quorate=AsyncQuorate(**settings))
    case "middleware", "jwt" | "blocklist":
        app.add_middleware(VerifyingMiddleware)
    case "dependency", "empty":
        dependencies.append(Depends(empty_dependency))
    case "dependency", "lease":
        dependencies.append(Depends(Bearer(AsyncQuorate(**settings))))
    case "dependency", "jwt" | "blocklist":
        dependencies.append(Depends(verifying_dependency))


@app.get("/", dependencies=dependencies)
async def nothing() -> dict[str, bool]:
    return {"ok": True}


uvicorn.run(
    app,
    host="127.0.0.1",
    port=task["port"],
    loop="uvloop",
    http="httptools",
    lifespan="off",
    access_log=False,
    proxy_headers=False,
    server_header=False,
)
