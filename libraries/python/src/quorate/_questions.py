"""What is asked of a node, made safe to send.

A message that a node cannot parse closes the connection, which all requests share. So whatever a caller may have chosen
is checked here, on the caller's own thread.
"""

import json
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from ._dpop import Dpop, DpopProof, ProvenKey
from ._errors import Rejected, Unavailable
from ._settings import Settings

# Far above the cluster's default limit. It keeps a huge token from being passed on.
MAX_TOKEN_LENGTH = 64 * 1024
# Of a proof, its method and its URL together. A node takes a proof of 8 KiB.
MAX_PROOF_LENGTH = 32 * 1024
# Printable ASCII with no space around it, which a header carries unchanged.
_TOKEN = re.compile(r"(?! )[ -~]+(?<! )")
_CORRELATION_ID = re.compile(r"[A-Za-z0-9_.:/+=@-]{1,128}")

Context = Mapping[str, str | int | float | bool]


class Check(NamedTuple):
    """A permission, a role or a group. The context is held as JSON, because in Python `1 == True`."""

    resource: str | None = None
    action: str | None = None
    category: str | None = None
    context: str | None = None
    role: str | None = None
    group: str | None = None


@dataclass(frozen=True, slots=True, repr=False)
class Question:
    kind: Literal["validate", "check"]
    # Equal for two questions only if one answer serves both.
    key: Hashable
    token: str
    # The body of the HTTP route.
    request: bytes
    correlation_id: str | None
    # A node takes a DPoP proof once, so asking it again can change its answer.
    has_proof: bool = False

    def message(self, message_id: int) -> bytes:
        envelope: dict[str, object] = {"type": self.kind, "id": message_id}
        if self.kind == "check":
            envelope["token"] = self.token
        if self.correlation_id:
            envelope["correlation_id"] = self.correlation_id
        return b'%s,"request":%s}' % (encode(envelope)[:-1], self.request)


def permission(resource: str, action: str, category: str | None, context: Context | None) -> Check:
    if not (isinstance(resource, str) and isinstance(action, str) and isinstance(category, str | None)):
        raise _invalid("a resource, an action and a category must be strings")
    if not context:
        return Check(resource, action, category)
    if not all(isinstance(name, str) and _is_scalar(value) for name, value in context.items()):
        raise _invalid("a context may hold only strings, booleans and numbers that fit 64 bits")
    return Check(resource, action, category, json.dumps(dict(context), sort_keys=True))


def role(name: str) -> Check:
    if not isinstance(name, str):
        raise _invalid("a role must be a string")
    return Check(role=name)


def group(name: str) -> Check:
    if not isinstance(name, str):
        raise _invalid("a group must be a string")
    return Check(group=name)


def compose(
    settings: Settings,
    key: Hashable,
    token: str,
    thumbprint: str | None,
    dpop: Dpop,
    check: Check | None,
    correlation: str | None,
) -> Question:
    if not token:
        raise Rejected("missing_token")
    if not isinstance(token, str) or len(token) > MAX_TOKEN_LENGTH or not _TOKEN.fullmatch(token):
        raise Rejected("malformed")
    if not isinstance(thumbprint, str | None):
        raise _invalid("a certificate's thumbprint must be a string")
    if thumbprint is None and settings.may_have_certificate:
        # Told nothing, a node would take this service's own certificate for the caller's.
        thumbprint = ""

    members: dict[str, Any] = {"token": token} if check is None else check._asdict()
    if check and check.context:
        members["context"] = json.loads(check.context)
    members |= {"audience": settings.audience, "tenant": settings.tenant, "certificate_thumbprint": thumbprint}
    if isinstance(dpop, ProvenKey):
        members["dpop_jkt"] = dpop.thumbprint
    elif dpop is not None:
        members["dpop"] = _proof(dpop)
    try:
        request = encode({name: value for name, value in members.items() if value is not None})
    except UnicodeEncodeError:
        # Raised outside of this block, so that it does not carry the error above, which holds the token.
        request = None
    if request is None:
        raise _invalid("the question holds a lone surrogate")
    kind: Literal["validate", "check"] = "validate" if check is None else "check"
    return Question(kind, key, token, request, sound_correlation_id(correlation), "dpop" in members)


def sound_correlation_id(text: str | None) -> str | None:
    """`None` unless the cluster would keep it. What passes is safe in a header."""
    return text if isinstance(text, str) and _CORRELATION_ID.fullmatch(text) else None


def encode(value: object) -> bytes:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode()


def _proof(dpop: DpopProof) -> dict[str, object]:
    if not isinstance(dpop, DpopProof):
        raise _invalid("dpop must be a DpopProof")
    texts = {"proof": dpop.proof, "method": dpop.method, "url": dpop.url}
    if not all(isinstance(text, str) for text in texts.values()) or not isinstance(dpop.require_nonce, bool):
        raise _invalid("a DPoP proof, its method and its URL must be strings, and require_nonce a boolean")
    if sum(map(len, texts.values())) > MAX_PROOF_LENGTH or not (dpop.proof.isascii() and dpop.proof.isprintable()):
        raise Rejected("invalid_dpop_proof")
    return {**texts, "require_nonce": dpop.require_nonce}


def _is_scalar(value: object) -> bool:
    if isinstance(value, float):
        return abs(value) < float("inf")
    return isinstance(value, str) or (isinstance(value, int) and -(2**63) <= value < 2**64)


def _invalid(why: str) -> Unavailable:
    return Unavailable(why, "invalid_request")
