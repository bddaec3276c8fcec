"""What a valid token's claims say of where it came from, and of who acts through it."""

from typing import Any

Claims = dict[str, Any]


def delegates(claims: Claims) -> tuple[str, ...]:
    return _acting(claims)[: len(_ancestors(claims))]


def impersonator(claims: Claims) -> str | None:
    """Each delegation adds one ancestor and one actor, so an actor beyond those was there from the start."""
    return next(iter(_acting(claims)[len(_ancestors(claims)) :]), None)


def api_key_id(claims: Claims) -> str | None:
    """By claims that only the cluster sets. Of a token's ancestors, an API key is the one that no key signed."""
    if ancestors := _ancestors(claims):
        root = ancestors[0] if isinstance(ancestors[0], dict) and "kid" not in ancestors[0] else {}
    else:
        root = claims if claims.get("token_type") == "api_key" else {}
    key_id = root.get("jti")
    return key_id if isinstance(key_id, str) else None


def _ancestors(claims: Claims) -> list[object]:
    chain = claims.get("quorate_chain")
    return chain if isinstance(chain, list) else []


def _acting(claims: Claims) -> tuple[str, ...]:
    """Each `sub` within `act`, from the outside in (RFC 8693 §4.1)."""
    names, act = [], claims.get("act")
    while isinstance(act, dict) and isinstance(name := act.get("sub"), str):
        names.append(name)
        act = act.get("act")
    return tuple(names)
