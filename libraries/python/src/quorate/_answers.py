"""What a node's reply means. Only a well-formed yes admits, and only `"valid": false` is a verdict on the token."""

import json
import marshal
import re
from dataclasses import dataclass
from typing import Any

from ._errors import Denied, QuorateError, Rejected, Unavailable
from ._questions import Question

MAX_REPLY_BYTES = 4 * 1024 * 1024
_CODE = re.compile(r"[a-z][a-z0-9_]{0,63}")
# RFC 9449 §8.1. It goes into a header.
_NONCE = re.compile(r"[!#-\[\]-~]{1,512}")


@dataclass(frozen=True, slots=True, repr=False)
class Yes:
    """A valid token's claims, or an allowed check, which has none. Requests share it, so nothing in it can change."""

    subject: str = ""
    tenant: str = ""
    packed_claims: bytes = b""

    def claims(self) -> dict[str, Any]:
        """A new copy. `marshal` makes one fastest, and reads here only what this process wrote."""
        claims: dict[str, Any] = marshal.loads(self.packed_claims)
        return claims


Outcome = Yes | QuorateError


def json_object(data: bytes) -> dict[str, Any] | None:
    try:
        value = json.loads(data.decode())
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def is_failure(status: int) -> bool:
    """Whether another node may do better. A proxy sends 408 on a connection that it finds idle."""
    return status >= 500 or status in (408, 429)


def interpret(question: Question, status: int, body: object, issuer: str | None) -> Outcome:
    members = body if isinstance(body, dict) else {}
    if members.get("valid") is False:
        nonce = members.get("dpop_nonce")
        is_sound = isinstance(nonce, str) and _NONCE.fullmatch(nonce)
        return Rejected(_code(members.get("code"), "invalid_token"), nonce if is_sound else None)
    if status != 200:
        code = _code(members.get("code"), "unavailable")
        return Unavailable(f"a node refused this service's request with {status} {code}", code)
    if question.kind == "check":
        if members.get("allowed") is True:
            return Yes()
        if members.get("allowed") is False:
            return Denied(_code(members.get("reason"), "forbidden"))
    elif members.get("valid") is True and isinstance(claims := members.get("claims"), dict):
        subject, tenant = claims.get("sub"), claims.get("tenant_id", "")
        if issuer is not None and claims.get("iss") != issuer:
            return Rejected("wrong_issuer")
        # A token profile can make the tenant's id a number.
        if isinstance(subject, str) and type(tenant) in (str, int):
            return Yes(subject, str(tenant), marshal.dumps(claims))
    return Unavailable("a node's reply was not understood")


def _code(value: object, otherwise: str) -> str:
    """It goes into logs and responses, so it must be a plain word."""
    return value if isinstance(value, str) and _CODE.fullmatch(value) else otherwise
