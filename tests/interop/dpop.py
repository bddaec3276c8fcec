"""A client that holds a DPoP key (RFC 9449), with PyJWT to sign its proofs."""

import base64
import hashlib
import time
import uuid

import jwt
import requests
from cryptography.hazmat.primitives.asymmetric import ec
from jwt.algorithms import ECAlgorithm

from authority import Authority, definite
from cluster import PATIENCE_S, Json, body_of

P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551


class KeyHolder:
    """It has a token of the authority's client, which is bound to its key."""

    def __init__(self, authority: Authority) -> None:
        self._key = ec.generate_private_key(ec.SECP256R1())
        url = f"{authority.issuer}/oauth/token"

        def ask(**claims: str) -> requests.Response:
            form, headers = {"grant_type": "client_credentials"}, {"DPoP": self._proof("POST", url, claims)}
            return requests.post(url, form, headers=headers, auth=authority.client, timeout=PATIENCE_S)

        nonce = definite(ask).headers["DPoP-Nonce"]
        self.tokens = body_of(definite(lambda: ask(nonce=nonce)))

    def headers(self, url: str, method: str = "GET", **claims: str) -> dict[str, str]:
        """Those of one request, with a new proof."""
        token = self.tokens["access_token"]
        of_token = {"ath": _encoded(hashlib.sha256(token.encode()).digest())}
        return {"Authorization": f"DPoP {token}", "DPoP": self._proof(method, url, of_token | claims)}

    def _proof(self, method: str, url: str, claims: Json) -> str:
        header = {"typ": "dpop+jwt", "jwk": ECAlgorithm.to_jwk(self._key.public_key(), as_dict=True)}
        about = {"jti": str(uuid.uuid4()), "iat": int(time.time()), "htm": method, "htu": url}
        return jwt.encode(about | claims, self._key, "ES256", header)


def respelled(proof: str) -> str:
    """The same proof with its other valid signature, which takes no key to find."""
    signed, _, text = proof.rpartition(".")
    signature = base64.urlsafe_b64decode(text + "==")
    mirrored = P256_ORDER - int.from_bytes(signature[32:])
    return f"{signed}.{_encoded(signature[:32] + mirrored.to_bytes(32))}"


def _encoded(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")
