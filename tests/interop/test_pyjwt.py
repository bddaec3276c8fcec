"""PyJWT verifies each kind of token, knowing nothing but what discovery tells it."""

import json

import jwt
import pytest
import requests
from jwt.utils import base64url_encode

from cluster import PATIENCE_S, Json, Node

# RFC 9068 §2.2
REQUIRED_CLAIMS = ["iss", "exp", "aud", "sub", "client_id", "iat", "jti"]


def verify(node: Node, token: str, audience: str) -> Json:
    metadata = node.discover()
    key = jwt.PyJWKClient(metadata["jwks_uri"], timeout=PATIENCE_S).get_signing_key_from_jwt(token)
    return jwt.decode(
        token, key, ["ES256"], options={"require": REQUIRED_CLAIMS}, audience=audience, issuer=metadata["issuer"]
    )


def test_a_session_token_verifies(nodes: list[Node], session: Json) -> None:
    claims = verify(nodes[2], session["access_token"], "api")

    assert (claims["sub"], claims["sid"], claims["name"]) == ("ada", session["session_id"], "Ada Lovelace ✓")
    assert claims["exp"] - claims["iat"] == session["expires_in"]
    assert jwt.get_unverified_header(session["access_token"])["typ"] == "at+jwt"


def test_a_client_credentials_token_of_each_node_verifies(nodes: list[Node], app: tuple[str, str]) -> None:
    for node in nodes:
        form = {"grant_type": "client_credentials"}
        reply = requests.post(node.endpoint("token_endpoint"), form, auth=app, timeout=PATIENCE_S)
        claims = verify(node, reply.json()["access_token"], "api")

        assert (claims["sub"], claims["grant_type"]) == ("app", "client_credentials")


def test_a_service_token_verifies_for_its_target_only(
    nodes: list[Node], app: tuple[str, str], billing: tuple[str, str]
) -> None:
    token = nodes[2].post("/v1/service-tokens", {"target_service": billing[0]}, auth=app)["access_token"]
    claims = verify(nodes[1], token, "billing")

    assert (claims["sub"], claims["type"]) == ("service:app", "service")
    assert (claims["calling_service"], claims["target_service"]) == ("app", "billing")
    with pytest.raises(jwt.InvalidAudienceError):
        verify(nodes[1], token, "api")


def test_a_token_with_a_changed_claim_is_rejected(nodes: list[Node], session: Json) -> None:
    header, _, signature = session["access_token"].split(".")
    claims = verify(nodes[0], session["access_token"], "api") | {"sub": "eve"}
    tampered = ".".join([header, base64url_encode(json.dumps(claims).encode()).decode(), signature])

    with pytest.raises(jwt.InvalidSignatureError):
        verify(nodes[0], tampered, "api")


def test_every_node_publishes_the_same_usable_keys(nodes: list[Node]) -> None:
    clients = [jwt.PyJWKClient(node.endpoint("jwks_uri"), timeout=PATIENCE_S) for node in nodes]
    first, *others = [{key.key_id: key.algorithm_name for key in client.get_signing_keys()} for client in clients]

    # PyJWT passes over a key that it cannot read, so count them: an active and a next key of each algorithm.
    assert sorted(first.values()) == ["ES256", "ES256", "RS256", "RS256"]
    assert others == [first, first]
