"""A small API behind Quorate. See ../README.md for how to run it."""

import os

from flask import Flask
from flask.typing import ResponseReturnValue

from quorate import Quorate
from quorate.flask import current_user, protect

quorate = Quorate(
    os.environ["QUORATE_NODES"].split(","),
    client_id=os.environ["QUORATE_CLIENT_ID"],
    client_secret=os.environ["QUORATE_CLIENT_SECRET"],
    issuer=os.environ["QUORATE_ISSUER"],
    audience=os.environ.get("QUORATE_AUDIENCE", "api"),
    tenant=os.environ.get("QUORATE_TENANT", "default"),
)
app = Flask(__name__)
protect(app, quorate, open_paths=["/healthz"])


@app.get("/healthz")
def healthz() -> ResponseReturnValue:
    return {"status": "ok"}


@app.get("/me")
def me() -> ResponseReturnValue:
    return {"subject": current_user().subject}


@app.get("/documents")
def list_documents() -> ResponseReturnValue:
    current_user().require("documents", "read")
    return {"documents": ["Notes on the Analytical Engine"]}


@app.post("/documents")
def create_document() -> ResponseReturnValue:
    user = current_user()
    user.require("documents", "write")
    return {"author": user.subject}, 201


if __name__ == "__main__":
    host, _, port = os.environ.get("LISTEN", "127.0.0.1:8001").rpartition(":")
    app.run(host, int(port))
