"""What every middleware shares: finding the token in a request, and errors as responses."""

import json
from collections.abc import Iterable
from http import HTTPStatus
from typing import NamedTuple

from ._errors import Denied, QuorateError, Rejected
from ._metrics import log
from ._questions import sound_correlation_id

# Where a request's user is, in an ASGI scope or a WSGI environment.
USER = "quorate.user"
# Where the guard that admitted it is, for the challenge of a later refusal.
GUARD = "quorate.guard"


class Reply(NamedTuple):
    status: HTTPStatus
    headers: dict[str, str]
    body: bytes


def presented_token(authorization: str) -> tuple[str, bool]:
    """The token, and whether its scheme is `DPoP`. `authorization` is all headers of that name, joined by commas."""
    # Whatever reads the request next might go by the other header. No token has a comma (RFC 6750 §2.1).
    if "," in authorization:
        raise Rejected("malformed")
    scheme, _, token = authorization.partition(" ")
    is_bearer = scheme == "Bearer" or scheme.lower() == "bearer"
    if not is_bearer and not is_dpop(authorization):
        raise Rejected("missing_token")
    return token.strip(" \t"), not is_bearer


def is_dpop(authorization: str) -> bool:
    return authorization.partition(" ")[0].lower() == "dpop"


def problem(error: QuorateError, correlation_id: str | None) -> Reply:
    """RFC 9457. Why there was no answer is logged, and is not shown to the caller."""
    code, detail, headers = error.code, str(error), {"content-type": "application/problem+json"}
    if isinstance(error, Rejected):
        status = HTTPStatus.UNAUTHORIZED
    elif isinstance(error, Denied):
        status, code = HTTPStatus.FORBIDDEN, code if code == "insufficient_scope" else "forbidden"
    else:
        log.warning("a request was denied for want of an answer from Quorate: %s", error)
        status, code, detail = HTTPStatus.SERVICE_UNAVAILABLE, "unavailable", "access cannot be checked now"
        headers["retry-after"] = "1"
    if correlation_id := sound_correlation_id(correlation_id):
        headers["x-correlation-id"] = correlation_id
    members = {"type": f"urn:quorate:problem:{code}", "title": status.phrase, "status": status.value}
    body = json.dumps({**members, "code": code, "detail": detail}).encode()
    return Reply(status, {**headers, "content-length": str(len(body))}, body)


def path_set(paths: Iterable[str]) -> frozenset[str]:
    chosen = frozenset(paths)
    # A lone string would be taken letter by letter, and so open "/".
    if isinstance(paths, str) or not all(path.startswith("/") for path in chosen):
        raise ValueError("open_paths must be a list of paths, each beginning with a slash")
    return chosen


def check_client(quorate: object, expected: type) -> None:
    # An `authenticate` that is never awaited raises nothing, and so would admit everyone.
    if not isinstance(quorate, expected):
        raise TypeError(f"this needs quorate.{expected.__name__}, and was given {type(quorate).__name__}")
