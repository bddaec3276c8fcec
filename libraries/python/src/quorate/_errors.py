"""Every way of saying no. No message holds a token or a secret."""

from typing import Self

_REJECTIONS = {
    "missing_token": "the request has no Bearer token",
    "malformed": "the token is too long, or is not a JWT with the claims of an access token",
    "bad_signature": "the token's signature or algorithm is wrong",
    "unknown_key": "the token names no key that the cluster trusts",
    "expired": "the token has expired",
    "revoked": "the token has been revoked",
    "wrong_issuer": "the token is from another issuer",
    "wrong_audience": "the token is meant for another audience",
    "wrong_tenant": "the token belongs to another tenant",
    "wrong_type": "the token is not an access token",
    "wrong_certificate": "the token is bound to a certificate that the caller did not present",
    "invalid_dpop_proof": "a bound token needs a new DPoP proof by its key for this request, and no other takes one",
    "use_dpop_nonce": "the DPoP proof must have the nonce of this reply",
}


class QuorateError(Exception):
    """The request must not go ahead. `code` is a stable name for programs to match on."""

    code: str

    def _copy(self) -> Self:
        """Raising an exception changes it, so requests that share an outcome each raise their own."""
        return type(self)(*self.args)


class Rejected(QuorateError):
    """401: the token is missing or not valid. `code` is the cluster's, such as `revoked`.

    With the code `use_dpop_nonce`, `dpop_nonce` is what to send the caller as `DPoP-Nonce`.
    """

    def __init__(self, code: str, dpop_nonce: str | None = None) -> None:
        super().__init__(*([code] if dpop_nonce is None else [code, dpop_nonce]))
        self.code = code
        self.dpop_nonce = dpop_nonce

    def __str__(self) -> str:
        return _REJECTIONS.get(self.code, "the cluster refused the token, for a reason that this library does not know")


class Denied(QuorateError):
    """403: the token is valid, and its user may not do this. `code` is the cluster's reason, such as `no_policy`."""

    def __init__(self, code: str) -> None:
        super().__init__(code)
        self.code = code

    def __str__(self) -> str:
        return f"permission is denied: {self.code}"


class Unavailable(QuorateError):
    """503: there is no way to know. It is never a verdict on the token.

    `code` is `unavailable`, unless the question itself was refused, as with `invalid_request`.
    """

    def __init__(self, why: str, code: str = "unavailable") -> None:
        super().__init__(why, code)
        self.code = code

    def __str__(self) -> str:
        return f"no answer could be had: {self.args[0]}"


class NodeError(Exception):
    """One node gave no answer, and another may. It never reaches the application."""


def describe(error: BaseException) -> str:
    """For the log. A parser's message is left out, since it may quote what it read."""
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    return str(error) if isinstance(error, NodeError | OSError) else type(error).__name__
