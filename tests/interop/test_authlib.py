"""Authlib fetches, refreshes, introspects and revokes tokens, taking each step on another node."""

from collections.abc import Iterator

import pytest
from authlib.integrations.requests_client import OAuth2Session, OAuthError

from cluster import PATIENCE_S, Json, Node

INACTIVE = {"active": False}


@pytest.fixture(params=["client_secret_basic", "client_secret_post"])
def client(request: pytest.FixtureRequest, nodes: list[Node], app: tuple[str, str]) -> Iterator[OAuth2Session]:
    assert request.param in nodes[0].discover("oauth-authorization-server")["token_endpoint_auth_methods_supported"]
    with OAuth2Session(
        *app,
        token_endpoint_auth_method=request.param,
        revocation_endpoint_auth_method=request.param,
        default_timeout=PATIENCE_S,
    ) as oauth:
        yield oauth


def introspect(client: OAuth2Session, node: Node, token: str) -> Json:
    reply = client.introspect_token(node.endpoint("introspection_endpoint"), token=token)
    assert reply.status_code == 200, reply.text
    return dict(reply.json())


def revoke(client: OAuth2Session, node: Node, token: str, hint: str) -> None:
    reply = client.revoke_token(node.endpoint("revocation_endpoint"), token=token, token_type_hint=hint)
    assert reply.status_code == 200, reply.text


def refresh(client: OAuth2Session, node: Node, tokens: Json) -> Json:
    return dict(client.refresh_token(node.endpoint("token_endpoint"), refresh_token=tokens["refresh_token"]))


def test_a_client_token_is_active_until_it_is_revoked(nodes: list[Node], client: OAuth2Session) -> None:
    tokens = client.fetch_token(nodes[0].endpoint("token_endpoint"), grant_type="client_credentials", scope="read")
    assert (tokens["token_type"], tokens["scope"], tokens.is_expired()) == ("Bearer", "read", False)

    found = introspect(client, nodes[1], tokens["access_token"])
    assert (found["active"], found["client_id"], found["scope"]) == (True, "app", "read")

    revoke(client, nodes[2], tokens["access_token"], "access_token")
    assert [introspect(client, node, tokens["access_token"]) for node in nodes] == [INACTIVE] * 3


def test_a_refresh_rotates_the_token_on_each_node(nodes: list[Node], client: OAuth2Session, session: Json) -> None:
    spent = session
    for node, other in zip(nodes, nodes[1:] + nodes[:1], strict=True):
        fresh = refresh(client, node, spent)

        assert introspect(client, other, fresh["access_token"])["sid"] == session["session_id"]
        assert introspect(client, other, fresh["refresh_token"])["active"]
        assert introspect(client, other, spent["refresh_token"]) == INACTIVE
        spent = fresh


def test_a_replay_on_another_node_ends_the_family(nodes: list[Node], client: OAuth2Session, session: Json) -> None:
    successor = refresh(client, nodes[0], session)

    with pytest.raises(OAuthError, match="invalid_grant"):
        refresh(client, nodes[2], session)
    assert introspect(client, nodes[1], successor["access_token"]) == INACTIVE


@pytest.mark.parametrize("kind", ["access_token", "refresh_token"])
def test_revoking_either_token_ends_the_session(
    nodes: list[Node], client: OAuth2Session, session: Json, kind: str
) -> None:
    assert introspect(client, nodes[0], session[kind])["active"]
    revoke(client, nodes[2], session[kind], kind)

    assert [introspect(client, node, session["access_token"]) for node in nodes] == [INACTIVE] * 3
    with pytest.raises(OAuthError, match="invalid_grant"):
        refresh(client, nodes[0], session)


def test_a_wrong_secret_is_an_oauth_error(nodes: list[Node], client: OAuth2Session) -> None:
    client.client_secret = "not-the-secret-of-this-client"

    with pytest.raises(OAuthError, match="invalid_client"):
        client.fetch_token(nodes[1].endpoint("token_endpoint"), grant_type="client_credentials")


def test_a_scope_that_was_not_granted_is_an_oauth_error(nodes: list[Node], client: OAuth2Session) -> None:
    with pytest.raises(OAuthError, match="invalid_scope"):
        client.fetch_token(nodes[2].endpoint("token_endpoint"), grant_type="client_credentials", scope="admin")
