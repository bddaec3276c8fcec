"""One FastAPI service twice: behind the middleware, and with only the dependency."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated

from fastapi import Depends, FastAPI, Request, WebSocket

from quorate import AsyncQuorate, AsyncUser
from quorate.asgi import QuorateMiddleware
from quorate.fastapi import Bearer, add_error_handlers, add_metadata_route
from service_settings import OPTIONS, SETTINGS

quorate = AsyncQuorate(**SETTINGS)
bearer = Bearer(quorate, **OPTIONS)
Caller = Annotated[AsyncUser, Depends(bearer)]


@asynccontextmanager
async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, str]]:
    async with quorate:
        yield {"status": "ok"}


def service() -> FastAPI:
    app = FastAPI(lifespan=lifespan)

    @app.get("/healthz")
    async def healthz(request: Request) -> object:
        return {"status": request.state.status}

    @app.get("/me")
    async def me(user: Caller) -> object:
        return {"subject": user.subject, "kept": user.kept, "claims": user.claims}

    @app.get("/documents", dependencies=[Depends(bearer.require("documents", "read"))])
    def list_documents() -> object:
        return {}

    @app.post("/documents")
    async def create_document(user: Caller) -> object:
        await user.require("documents", "write")
        return {}

    @app.get("/audit", dependencies=[Depends(bearer.require("documents", "read").require_role("auditor"))])
    async def audit() -> object:
        return {}

    @app.get("/newsroom", dependencies=[Depends(bearer.require_group("editors").require("articles", "publish"))])
    async def newsroom(user: Caller) -> object:
        return {"tenant": user.tenant, "kept": user.kept}

    @app.websocket("/chat")
    async def chat(socket: WebSocket, user: Caller) -> None:
        await socket.accept()
        async for text in socket.iter_text():
            await user.require("documents", "read")
            await socket.send_text(text)

    return app


with_dependency = service()
add_error_handlers(with_dependency)
if OPTIONS["protected_resource"]:
    add_metadata_route(with_dependency, bearer)

with_middleware = service()
with_middleware.add_middleware(QuorateMiddleware, quorate=quorate, open_paths=["/healthz"], **OPTIONS)


@with_middleware.get("/plain")
async def plain(request: Request) -> object:
    return {"subject": request.user.subject}
