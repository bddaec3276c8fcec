"""Each way for an ASGI service to release its lease at shutdown, with no other to fall back on."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import Depends, FastAPI
from fastapi.responses import JSONResponse

from quorate import AsyncQuorate
from quorate.asgi import QuorateMiddleware, Receive, Scope, Send
from quorate.fastapi import Bearer
from service_settings import SETTINGS

# So patient that a slow machine loses no connection, which would be a release too.
quorate = AsyncQuorate(**SETTINGS, timeout=60, deadline=60)


def service(app: FastAPI) -> FastAPI:
    app.add_api_route("/me", lambda: {}, dependencies=[Depends(Bearer(quorate))])
    return app


@asynccontextmanager
async def own_lifespan(app: FastAPI) -> AsyncIterator[dict[str, str]]:
    async with quorate.lifespan(app):
        yield {"status": "ok"}


async def only_http(scope: Scope, receive: Receive, send: Send) -> None:
    if scope["type"] != "http":
        raise ValueError("as Django does, this takes only HTTP")
    await JSONResponse({})(scope, receive, send)


with_lifespan = service(FastAPI(lifespan=quorate.lifespan))
with_own_lifespan = service(FastAPI(lifespan=own_lifespan))
with_middleware = service(FastAPI())
with_middleware.add_middleware(QuorateMiddleware, quorate=quorate)
with_only_http = QuorateMiddleware(only_http, quorate)
