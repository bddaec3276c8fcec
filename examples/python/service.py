"""A small API behind Quorate. See ../README.md for how to run it."""

import os
from threading import Thread

from flask import Flask, abort, request
from flask.typing import ResponseReturnValue

from feed import Feed, Json
from guard import CannotKnowError, Guard, InvalidTokenError
from settings import Settings


def create_app() -> Flask:
    settings = Settings.from_environment()
    feed = Feed(settings)
    Thread(target=feed.follow, daemon=True).start()
    guard = Guard(settings, feed)
    app = Flask(__name__)

    def require(resource: str, action: str) -> Json:
        token = bearer_token()
        claims = guard.verify(token)
        if not guard.allows(token, resource, action):
            abort(403)
        return claims

    @app.get("/healthz")
    def healthz() -> ResponseReturnValue:
        return {"status": "ok"}

    @app.get("/me")
    def me() -> ResponseReturnValue:
        return {"subject": guard.verify(bearer_token())["sub"]}

    @app.get("/documents")
    def list_documents() -> ResponseReturnValue:
        require("documents", "read")
        return {"documents": ["Notes on the Analytical Engine"]}

    @app.post("/documents")
    def create_document() -> ResponseReturnValue:
        return {"author": require("documents", "write")["sub"]}, 201

    @app.errorhandler(403)
    def forbidden(_: Exception) -> ResponseReturnValue:
        return {"error": "no policy allows this"}, 403

    @app.errorhandler(InvalidTokenError)
    def unauthorized(error: InvalidTokenError) -> ResponseReturnValue:
        return {"error": str(error)}, 401, {"WWW-Authenticate": "Bearer"}

    @app.errorhandler(CannotKnowError)
    def unavailable(error: CannotKnowError) -> ResponseReturnValue:
        return {"error": str(error)}, 503, {"Retry-After": "1"}

    return app


def bearer_token() -> str:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not token:
        raise InvalidTokenError("a Bearer token is needed")
    return token


if __name__ == "__main__":
    host, _, port = os.environ.get("LISTEN", "127.0.0.1:8001").rpartition(":")
    create_app().run(host, int(port))
