"""DPoP, API keys and delegated tokens at an API behind the gateways' examples."""

from collections.abc import Iterator
from pathlib import Path

import pytest
import requests

from authority import AUDIENCE, TENANT, Authority, Credentials, bearer
from cluster import PATIENCE_S, Json, body_of, reserved_address, wait_until
from dpop import KeyHolder, respelled
from gateways import CADDIES, EXAMPLES, FORGED, GATEWAYS, Echo, caddy, copy_example, gateways_before, identity, send
from web import BlankPage, serving

EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange"
# Only /admin asks for nonces, so that one set of gateways shows both ways.
OPTIONS = {"&role=admin": "&dpop_nonce=true"}
BAD_PROOF = (401, 'DPoP error="invalid_dpop_proof"')


@pytest.fixture(scope="module")
def gateways(lasting_authority: Authority, tmp_path_factory: pytest.TempPathFactory) -> Iterator[dict[str, str]]:
    lasting_authority.restart_the_dead()
    folder = tmp_path_factory.mktemp("gateways")
    with serving(Echo) as api, gateways_before(api, "api", lasting_authority, folder, OPTIONS) as addresses:
        yield {name: f"http://{address}" for name, address in addresses.items()}


@pytest.fixture(params=GATEWAYS)
def gateway(gateways: dict[str, str], request: pytest.FixtureRequest) -> str:
    return gateways[request.param]


@pytest.fixture
def holder(authority: Authority) -> KeyHolder:
    return KeyHolder(authority)


def challenge(reply: requests.Response) -> tuple[int, str]:
    return reply.status_code, reply.headers.get("WWW-Authenticate", "").partition(", algs=")[0]


def who(reply: requests.Response) -> dict[str, str]:
    seen = identity(body_of(reply))
    assert len(dict(seen)) == len(seen), "a header came twice"
    return dict(seen)


def delegate(authority: Authority, client: Credentials, tokens: Json) -> Json:
    kind = "urn:ietf:params:oauth:token-type:access_token"
    form = {"grant_type": EXCHANGE, "subject_token": tokens["access_token"], "subject_token_type": kind}
    return body_of(requests.post(f"{authority.issuer}/oauth/token", form, auth=client, timeout=PATIENCE_S))


def test_a_bound_token_passes_with_a_proof_of_that_request(
    authority: Authority, holder: KeyHolder, gateway: str
) -> None:
    for method, path, query in (("GET", "/", ""), ("POST", "/notes/caf%C3%A9%20g", "?a=1"), ("DELETE", "/a", "?b=?")):
        reply = send(gateway + path + query, holder.headers(gateway + path, method), method)
        assert who(reply)["client"] == authority.client[0]
        assert "DPoP-Nonce" not in reply.headers
        assert "X-Quorate-Proof" not in dict(reply.json()["headers"])


def test_a_bound_token_is_refused_without_its_own_proof(authority: Authority, holder: KeyHolder, gateway: str) -> None:
    scheme = {"Authorization": holder.headers(gateway)["Authorization"]}
    thief = KeyHolder(authority)
    thief.tokens = holder.tokens

    for headers in (
        bearer(holder.tokens),
        holder.headers(gateway) | bearer(holder.tokens),
        {"Cookie": f"quorate_access={holder.tokens['access_token']}"},
        scheme,
        scheme | {"DPoP": "nonsense"},
        thief.headers(gateway),
    ):
        assert challenge(send(gateway, headers)) == BAD_PROOF, headers
    assert "ES256" in send(gateway, scheme).headers["WWW-Authenticate"]


def test_a_caller_cannot_say_that_its_request_is_the_one_in_the_proof(holder: KeyHolder, gateway: str) -> None:
    for url, method, claimed in (
        (f"{gateway}/other", "GET", {"X-Forwarded-Uri": "/other", "X-Original-URI": "/other"}),
        (gateway, "POST", {"X-Forwarded-Method": "POST", "X-Original-Method": "POST"}),
        ("http://other.example", "GET", {"X-Forwarded-Host": "other.example"}),
        (gateway.replace("http:", "https:"), "GET", {"X-Forwarded-Proto": "https"}),
    ):
        for headers in ({}, claimed):
            assert challenge(send(gateway, holder.headers(url, method) | headers)) == BAD_PROOF, (url, headers)


def test_a_replay_is_refused_however_it_is_spelled(holder: KeyHolder, gateway: str) -> None:
    # Several, since each may be another node's.
    for _ in range(6):
        first = holder.headers(gateway)
        # The respelled one goes first, which shows that it is a good proof.
        assert send(gateway, first | {"DPoP": respelled(first["DPoP"])}).status_code == 200
        for change in (
            *({}, {}, {}),
            {"Authorization": first["Authorization"].replace("DPoP", "dpop", 1)},
            {"X-Quorate-Proof": "another"},
            {"Connection": "X-Quorate-Proof"},
        ):
            assert challenge(send(gateway, first | change)) == BAD_PROOF, change


def test_the_nonce_reaches_the_caller_and_then_lets_it_in(
    authority: Authority, holder: KeyHolder, gateway: str
) -> None:
    url = f"{gateway}/admin"

    for claims in ({}, {"nonce": "made-up"}):
        refusal = send(url, holder.headers(url, "GET", **claims))
        assert challenge(refusal) == (401, 'DPoP error="use_dpop_nonce"')
        nonce = refusal.headers["DPoP-Nonce"]
        assert [send(url, holder.headers(url, nonce=nonce)).status_code for _ in range(6)] == [200] * 6
    assert send(url, bearer(authority.client_token())).status_code == 200


def test_an_api_key_is_its_users_until_it_is_revoked(authority: Authority, gateway: str) -> None:
    user = authority.add_user()
    authority.allow(user, "read")
    key = authority.administer("POST", f"{TENANT}/api-keys", {"name": "Script", "user_id": user, "audience": AUDIENCE})
    headers, url = {"Authorization": f"Bearer {key['key']}"}, f"{gateway}/documents/1"

    seen = who(send(url, FORGED | headers))
    assert (seen["subject"], seen.keys() & {"session", "actor", "impersonator"}) == (user, set())
    assert send(url, headers, "DELETE").status_code == 403

    authority.administer("DELETE", f"{TENANT}/api-keys/{key['id']}")
    assert [send(url, headers).status_code for _ in authority.nodes] == [401, 401, 401]


def test_the_api_sees_who_acts_for_the_user_until_the_session_ends(authority: Authority, gateway: str) -> None:
    rights = {"grant_types": [EXCHANGE], "permissions": ["delegate"], "own_audiences": [AUDIENCE]}
    agent, tool = authority.add_client(**rights), authority.add_client(**rights)
    session = authority.open_session("ada")
    once = delegate(authority, agent, session)
    twice = delegate(authority, tool, once)

    for tokens, actor in ((session, None), (once, agent[0]), (twice, f"{tool[0]},{agent[0]}")):
        for own in ({}, FORGED, {"Connection": "X-Auth-Actor"}):
            seen = who(send(gateway, own | bearer(tokens)))
            assert (seen["subject"], seen.get("actor"), seen.get("impersonator")) == ("ada", actor, None)

    authority.revoke({"access_token": session["refresh_token"]})
    assert [send(gateway, bearer(tokens)).status_code for tokens in (once, twice)] == [401, 401]


@pytest.mark.parametrize("program", CADDIES)
def test_caddy_names_no_actor_when_a_node_of_release_1_sends_none(program: str, tmp_path: Path) -> None:
    with serving(BlankPage) as node, serving(Echo) as api, reserved_address() as address:
        ports = {8080: address, 8000: api, 8001: api, **dict.fromkeys((7400, 7401, 7402), node)}
        copy_example(EXAMPLES / "caddy", tmp_path / "caddy", ports)
        for file in ("Caddyfile", "web.Caddyfile"):
            with caddy(program, tmp_path / "caddy" / file, address):
                host = {"Host": "wiki.example.localhost:" + address.partition(":")[2]}
                assert "actor" not in who(send(f"http://{address}", host | FORGED)), file


def test_proofs_outlive_any_one_node(authority: Authority, holder: KeyHolder, gateways: dict[str, str]) -> None:
    def statuses(gateway: str) -> set[int]:
        return {send(gateway, holder.headers(gateway, "POST"), "POST").status_code for _ in range(6)}

    for index in range(len(authority.nodes)):
        authority.kill(authority.nodes[index])
        wait_until(lambda: all(statuses(gateway) == {200} for gateway in gateways.values()), "the others to serve")
        authority.restart_the_dead()
