"""The same routes with no framework."""

import json
import os
from wsgiref.types import StartResponse, WSGIEnvironment

from quorate import Quorate
from quorate.wsgi import QuorateMiddleware
from service_settings import OPTIONS, SETTINGS


def routes(environ: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
    body: dict[str, object] = {"status": "ok"}
    if environ["PATH_INFO"] == "/me":
        user = environ["quorate.user"]
        body = {"subject": user.subject, "kept": user.kept, "claims": user.claims, "pid": os.getpid()}
    elif environ["PATH_INFO"] == "/documents":
        environ["quorate.user"].require("documents", "read" if environ["REQUEST_METHOD"] == "GET" else "write")
    elif environ["PATH_INFO"] == "/newsroom":
        user = environ["quorate.user"]
        user.require_group("editors")
        user.require("articles", "publish")
        body = {"tenant": user.tenant, "kept": user.kept}
    start_response("200 OK", [("Content-Type", "application/json")])
    return [json.dumps(body).encode()]


app = QuorateMiddleware(routes, Quorate(**SETTINGS), open_paths=["/healthz"], **OPTIONS)
