"""A middleware's options, and what they make of a request in any framework: its proof, its scopes, its challenge."""

from typing import Any

from ._client import _Client, _User
from ._dpop import ALGORITHMS, Dpop, DpopProof
from ._errors import Denied, QuorateError, Rejected
from ._metrics import log
from ._resource import Metadata, ProtectedResource
from ._urls import Target, Url, split_url, url_of
from ._web import Reply, is_dpop, problem

_PROOF_ERRORS = ("invalid_dpop_proof", "use_dpop_nonce")


class Guard:
    def __init__(
        self,
        quorate: _Client,
        public_url: str | None,
        dpop_nonce: bool,
        protected_resource: ProtectedResource | None,
    ) -> None:
        audience = quorate._holder.settings.audience
        if not isinstance(dpop_nonce, bool):
            raise ValueError("dpop_nonce must be True or False")
        self._dpop_nonce = dpop_nonce
        self._base = _base(public_url, audience)
        self._has_warned = False
        self.metadata = None if protected_resource is None else Metadata(protected_resource, audience)
        self._scopes = frozenset(protected_resource.scopes if protected_resource else ())

    def proof(self, header: str, target: Target, token: str, earlier: _User[Any] | None) -> dict[str, Dpop]:
        """The further argument of `authenticate` for a request under the scheme `DPoP`.

        No other request passes one, so a subclass's own `authenticate` need not know of it. `earlier` is the request's
        user, if another guard has admitted it already.
        """
        if self._base is None:
            if not self._has_warned:
                self._has_warned = True
                log.warning("DPoP requests are refused: the audience is not a URL, so the option public_url is needed")
            raise Rejected("invalid_dpop_proof")
        if (url := url_of(target, self._base)) is None:
            raise Rejected("invalid_dpop_proof")
        proof = DpopProof(header, target.method, url, self._dpop_nonce)
        # Shown to a node again, it would be a replay.
        if earlier and earlier._proven and earlier._proven.proof == proof and earlier._token == token:
            return {"dpop": earlier._proven}
        return {"dpop": proof}

    def check_scopes(self, user: _User[Any]) -> None:
        if self._scopes and not self._scopes.issubset(user.scopes):
            raise Denied("insufficient_scope")


def refusal(guard: Guard | None, error: QuorateError, authorization: str, correlation_id: str | None) -> Reply:
    """The problem, with its challenge (RFC 6750 §3, RFC 9449 §7.1)."""
    reply = problem(error, correlation_id)
    hints = guard.metadata.parameters if guard and guard.metadata else {}
    if not (isinstance(error, Rejected) or (isinstance(error, Denied) and hints)):
        return reply
    parameters = {}
    # A policy's denial names no error, or the client would sign in again for a scope that cannot help.
    if error.code in (*_PROOF_ERRORS, "insufficient_scope"):
        parameters["error"] = error.code
    elif isinstance(error, Rejected) and error.code != "missing_token":
        parameters["error"] = "invalid_token"
    scheme = "DPoP" if error.code in _PROOF_ERRORS or is_dpop(authorization) else "Bearer"
    if scheme == "DPoP":
        parameters["algs"] = " ".join(ALGORITHMS)
    listed = ", ".join(f'{name}="{value}"' for name, value in (parameters | hints).items())
    reply.headers["www-authenticate"] = f"{scheme} {listed}".rstrip()
    if isinstance(error, Rejected) and error.dpop_nonce:
        reply.headers.update({"dpop-nonce": error.dpop_nonce, "cache-control": "no-store"})
    return reply


def _base(public_url: str | None, audience: str | None) -> Url | None:
    if public_url is None:
        named = split_url(audience)
        return Url(named.origin, "") if named else None
    if (given := split_url(public_url)) is None:
        raise ValueError("public_url must be an http:// or https:// URL with no user, query or fragment")
    return given
