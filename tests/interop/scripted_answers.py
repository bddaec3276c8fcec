"""Tokens and bodies like a real node's, so that a story need give only a name and a verdict."""

import base64
import hashlib
import json
import time

from cluster import Json

AUDIENCE = "api"
TENANT = "default"
POSITION = "1-42"


class Tokens:
    """A story calls each token by a name, which is also its subject."""

    def __init__(self) -> None:
        self.by_name: dict[str, str] = {}

    def named(self, name: str) -> str:
        if name not in self.by_name:
            self.by_name[name] = _jwt(name)
        return self.by_name[name]

    def name_of(self, token: object) -> str | None:
        return next((name for name, text in self.by_name.items() if text == token), None)


def answer(verdict: str, subject: str, members: Json) -> Json:
    """An `answer` message but for its id. `members` replace its own, and `code` is the reason of a refusal."""
    members = dict(members)
    status, body = _reply(verdict, subject, members.pop("code", None))
    return {"type": "answer", "status": status, "body": body, "keep_ms": 0, "tags": [], **members}


def problem(status: int, code: str) -> Json:
    return {"type": "about:blank", "title": "Refused", "status": status, "code": code, "detail": "The story says so."}


def service_token(client_id: str) -> Json:
    return {"access_token": _jwt(f"service:{client_id}"), "token_type": "Bearer", "expires_in": 900}


def _reply(verdict: str, subject: str, code: str | None) -> tuple[int, Json]:
    match verdict:
        case "valid":
            return 200, {"valid": True, "claims": _claims(subject)}
        case "rejected":
            return 401, {**problem(401, code or "revoked"), "valid": False}
        case "allowed":
            return 200, {"allowed": True, "reason": "granted", "source": "policy", "position": POSITION}
        case "denied":
            return 200, {"allowed": False, "reason": code or "no_policy", "source": "default", "position": POSITION}
        case "failed":
            return 503, problem(503, code or "unavailable")
    raise ValueError(f"no verdict is called {verdict}")


def _claims(subject: str) -> Json:
    now = int(time.time())
    return {
        "iss": "https://quorate.example",
        "sub": subject,
        "aud": AUDIENCE,
        "iat": now,
        "exp": now + 900,
        "jti": f"token-of-{subject}",
        "client_id": "app",
        "tenant_id": TENANT,
        "token_type": "access_token",
    }


def _jwt(subject: str) -> str:
    header = {"alg": "ES256", "typ": "at+jwt", "kid": "scripted"}
    parts = [json.dumps(header).encode(), json.dumps(_claims(subject)).encode()]
    parts.append(hashlib.sha512(subject.encode()).digest())
    return ".".join(base64.urlsafe_b64encode(part).decode().rstrip("=") for part in parts)
