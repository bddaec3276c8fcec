"""A caller's proof that it holds the key that its token is bound to (RFC 9449). Only a node judges one."""

from dataclasses import dataclass, field

# Those that a node takes.
ALGORITHMS = ("ES256", "ES384", "ES512", "EdDSA", "Ed25519", "PS256", "PS384", "PS512", "RS256", "RS384", "RS512")


@dataclass(frozen=True, slots=True)
class DpopProof:
    """What came with a token under `Authorization: DPoP`.

    Attributes:
        proof: The request's `DPoP` header: empty if it has none, and several joined by commas.
        method: The request's method.
        url: The URL that the proof must name. Never take its host from the request, whose sender chooses that.
        require_nonce: Refuses a proof without a recent nonce. `Rejected.dpop_nonce` then has one for the caller.
    """

    proof: str = field(repr=False)
    method: str
    url: str
    require_nonce: bool = False


@dataclass(frozen=True, slots=True)
class ProvenKey:
    """Stands for a proof in its request's later questions, since a node takes each proof once."""

    thumbprint: str
    proof: DpopProof = field(compare=False)


Dpop = DpopProof | ProvenKey | None
