"""A Flask service that uses the library while it loads, which under `gunicorn --preload` is before the fork."""

import os

from flask import Flask
from flask.typing import ResponseReturnValue

from quorate import Quorate
from quorate.flask import current_user, protect
from service_settings import OPTIONS, SETTINGS

quorate = Quorate(**SETTINGS)
quorate.authenticate(os.environ["EARLY_TOKEN"])
app = Flask(__name__)
protect(app, quorate, open_paths=["/healthz"], **OPTIONS)


@app.get("/healthz")
def healthz() -> ResponseReturnValue:
    return {"status": "ok"}


@app.get("/me")
def me() -> ResponseReturnValue:
    user = current_user()
    return {"subject": user.subject, "kept": user.kept, "claims": user.claims, "pid": os.getpid()}


@app.get("/documents")
def list_documents() -> ResponseReturnValue:
    current_user().require("documents", "read")
    return {}


@app.post("/documents")
def create_document() -> ResponseReturnValue:
    current_user().require("documents", "write")
    return {}


@app.get("/newsroom")
def newsroom() -> ResponseReturnValue:
    user = current_user()
    user.require_group("editors")
    user.require("articles", "publish")
    return {"tenant": user.tenant, "kept": user.kept}
