"""API keys and delegated tokens in the Python library, against real nodes."""

from collections.abc import Iterator

import pytest
import requests

from authority import AUDIENCE, TENANT, Authority, Credentials
from cluster import PATIENCE_S, Json, body_of, wait_until
from python_callers import leased_settings
from quorate import Event, Quorate, Rejected, User

EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange"


@pytest.fixture
def events() -> list[Event]:
    return []


@pytest.fixture
def quorate(authority: Authority, events: list[Event]) -> Iterator[Quorate]:
    with Quorate(**leased_settings(authority), metrics=events.append) as made:
        yield made


@pytest.fixture
def reader(authority: Authority) -> str:
    authority.allow(user := authority.add_user(), "read")
    return user


def add_key(authority: Authority, **owner: str) -> Json:
    return authority.administer("POST", f"{TENANT}/api-keys", {"name": "Script", "audience": [AUDIENCE], **owner})


def add_agent(authority: Authority) -> Credentials:
    return authority.add_client(grant_types=[EXCHANGE], permissions=["delegate"], own_audiences=[AUDIENCE])


def delegate(authority: Authority, agent: Credentials, token: str) -> str:
    kind = "urn:ietf:params:oauth:token-type:access_token"
    form = {"grant_type": EXCHANGE, "subject_token": token, "subject_token_type": kind}
    reply = requests.post(f"{authority.issuer}/oauth/token", form, auth=agent, timeout=PATIENCE_S)
    return str(body_of(reply)["access_token"])


def from_memory(quorate: Quorate, events: list[Event], token: str) -> User:
    """The user, once both the validation and a check are answered from memory."""

    def is_kept() -> bool:
        events.clear()
        quorate.authenticate(token).require("documents", "read")
        return {Event("validation", "ok", "memory"), Event("check", "ok", "memory")} <= set(events)

    wait_until(is_kept, "both answers to be kept")
    return quorate.authenticate(token)


def assert_revoked(quorate: Quorate, token: str, user: User) -> None:
    with pytest.raises(Rejected, match="has been revoked"):
        quorate.authenticate(token)
    with pytest.raises(Rejected, match="has been revoked"):
        user.require("documents", "read")


def test_an_api_key_is_kept_until_its_revocation_returns(
    authority: Authority, quorate: Quorate, events: list[Event], reader: str
) -> None:
    key, other = add_key(authority, user_id=reader), add_key(authority, user_id=reader)
    user = from_memory(quorate, events, key["key"])
    assert (user.subject, user.api_key_id, user.actor, user.actors) == (reader, key["id"], None, ())
    authority.administer("DELETE", f"{TENANT}/api-keys/{key['id']}", on=authority.nodes[2])
    assert_revoked(quorate, key["key"], user)
    assert quorate.authenticate(other["key"]).api_key_id == other["id"]


def test_a_clients_key_names_the_client_and_a_mistyped_one_is_malformed(authority: Authority, quorate: Quorate) -> None:
    key = add_key(authority, client_id=authority.client[0])["key"]
    assert quorate.authenticate(key).subject == authority.client[0]
    with pytest.raises(Rejected) as raised:
        quorate.authenticate(key[:-1] + ("1" if key.endswith("0") else "0"))
    assert raised.value.code == "malformed"


def test_a_delegated_token_is_kept_until_the_users_session_ends(
    authority: Authority, quorate: Quorate, events: list[Event], reader: str
) -> None:
    session, first, second = authority.open_session(reader), add_agent(authority), add_agent(authority)
    token = delegate(authority, second, delegate(authority, first, session["access_token"]))
    user = from_memory(quorate, events, token)
    assert (user.subject, user.actor, user.actors) == (reader, second[0], (second[0], first[0]))
    assert (user.impersonator, user.api_key_id) == (None, None)
    authority.revoke({"access_token": session["refresh_token"]}, on=authority.nodes[2])
    assert_revoked(quorate, token, user)


def test_a_token_that_was_delegated_from_an_api_key_ends_with_it(
    authority: Authority, quorate: Quorate, events: list[Event], reader: str
) -> None:
    key, agent = add_key(authority, user_id=reader), add_agent(authority)
    user = from_memory(quorate, events, token := delegate(authority, agent, key["key"]))
    assert (user.subject, user.actor, user.api_key_id) == (reader, agent[0], key["id"])
    authority.administer("DELETE", f"{TENANT}/api-keys/{key['id']}", on=authority.nodes[1])
    assert_revoked(quorate, token, user)


def test_an_impersonator_is_told_from_a_delegate(authority: Authority, quorate: Quorate, reader: str) -> None:
    admin, agent = authority.add_user(roles=["admin"]), add_agent(authority)
    asked, as_admin = {"user_id": reader, "reason": "support"}, authority.sign_in(admin)["access_token"]
    token = authority.nodes[0].post(f"{TENANT}/impersonations", asked, bearer=as_admin)["access_token"]
    direct, delegated = quorate.authenticate(token), quorate.authenticate(delegate(authority, agent, token))
    assert (direct.impersonator, direct.actor, direct.actors) == (admin, None, ())
    assert (delegated.impersonator, delegated.actors) == (admin, (agent[0],))
