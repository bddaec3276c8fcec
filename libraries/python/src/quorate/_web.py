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


class Problem(NamedTuple):
    status: HTTPStatus
    headers: dict[str, str]
    body: bytes


def bearer_token(authorization: str) -> str:
    """`authorization` is all of the request's headers of that name, joined by commas."""
    # Whatever reads the request next might go by the other header. No token has a comma (RFC 6750 §2.1).
    if "," in authorization:
        raise Rejected("malformed")
    scheme, _, token = authorization.partition(" ")
    if scheme != "Bearer" and scheme.lower() != "bearer":
        raise Rejected("missing_token")
    return token.strip(" \t")


def problem(error: QuorateError, correlation_id: str | None) -> Problem:
    """RFC 9457. Why there was no answer is logged, and is not shown to the caller."""
    code, detail, headers = error.code, str(error), {"content-type": "application/problem+json"}
    if isinstance(error, Rejected):
        status = HTTPStatus.UNAUTHORIZED
        # RFC 6750 §3.1
        headers["www-authenticate"] = "Bearer" if code == "missing_token" else 'Bearer error="invalid_token"'
    elif isinstance(error, Denied):
        status, code = HTTPStatus.FORBIDDEN, "forbidden"
    else:
        log.warning("a request was denied for want of an answer from Quorate: %s", error)
        status, code, detail = HTTPStatus.SERVICE_UNAVAILABLE, "unavailable", "access cannot be checked now"
        headers["retry-after"] = "1"
    if correlation_id := sound_correlation_id(correlation_id):
        headers["x-correlation-id"] = correlation_id
    members = {"type": f"urn:quorate:problem:{code}", "title": status.phrase, "status": status.value}
    body = json.dumps({**members, "code": code, "detail": detail}).encode()
    return Problem(status, {**headers, "content-length": str(len(body))}, body)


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
