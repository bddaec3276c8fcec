"""API keys, delegated tokens, DPoP and protected resources in the Node.js library, against real nodes."""

import time
import uuid
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import pytest
import requests

from authority import AUDIENCE, TENANT, Authority, Credentials, bearer, definite
from cluster import PATIENCE_S, Json, body_of
from dpop import KeyHolder
from node_app import App, options_for, serving

PUBLIC_URL = "https://api.example/v1"
EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange"
BAD_PROOF = (401, "invalid_dpop_proof")
ADMITTED = (200, None)


@pytest.fixture(scope="module", params=["express", "fastify"])
def framework(request: pytest.FixtureRequest) -> str:
    return str(request.param)


@pytest.fixture(scope="module")
def api(framework: str, lasting_authority: Authority, tmp_path_factory: pytest.TempPathFactory) -> Iterator[App]:
    options = options_for(lasting_authority) | {"publicUrl": f"{PUBLIC_URL}/"}
    with serving(framework, tmp_path_factory.mktemp("node"), options) as started:
        yield started


def add_key(authority: Authority, user: str) -> tuple[str, Json]:
    key = authority.administer(
        "POST", f"{TENANT}/api-keys", {"name": "Script", "user_id": user, "audience": [AUDIENCE]}
    )
    return key["id"], {"access_token": key["key"]}


def add_delegate(authority: Authority) -> Credentials:
    return authority.add_client(grant_types=[EXCHANGE], permissions=["delegate"], own_audiences=[AUDIENCE])


def delegated(authority: Authority, tokens: Json, client: Credentials) -> Json:
    form = {"grant_type": EXCHANGE, "subject_token": tokens["access_token"]}
    form |= {"subject_token_type": "urn:ietf:params:oauth:token-type:access_token"}
    url = f"{authority.issuer}/oauth/token"
    return body_of(definite(lambda: requests.post(url, form, auth=client, timeout=PATIENCE_S)))


def caller(api: App, tokens: Json) -> Json:
    """Without what is undefined."""
    api.comes_to_keep("/caller", tokens)
    found = body_of(definite(lambda: api.get("/caller", tokens)))
    return {name: value for name, value in found.items() if name not in ("kept", "scopes")}


def test_an_api_key_is_kept_and_dies_with_what_came_of_it(authority: Authority, api: App) -> None:
    user, agent = authority.add_user(), add_delegate(authority)
    authority.allow(user, "read")
    for _ in range(3):
        key_id, key = add_key(authority, user)
        onward = delegated(authority, key, agent)
        plain = {"subject": user, "apiKeyId": key_id, "actors": []}
        assert (caller(api, key), caller(api, onward)) == (plain, plain | {"actor": agent[0], "actors": [agent[0]]})
        api.comes_to_keep("/documents", key)

        authority.administer("DELETE", f"{TENANT}/api-keys/{key_id}", on=authority.nodes[2])
        assert [api.verdict("/documents", tokens) for tokens in (key, onward)] == [(401, "revoked")] * 2
    assert api.verdict("/me", {"access_token": "qak_" + "0" * 72}) == (401, "malformed")


def test_a_delegated_token_is_kept_and_dies_with_the_users_session(authority: Authority, api: App) -> None:
    user, first, second = authority.add_user(), add_delegate(authority), add_delegate(authority)
    authority.allow(user, "read")
    for _ in range(3):
        session = authority.open_session(user)
        last = delegated(authority, delegated(authority, session, first), second)
        assert caller(api, session) == {"subject": user, "actors": []}
        assert caller(api, last) == {"subject": user, "actor": second[0], "actors": [second[0], first[0]]}
        api.comes_to_keep("/documents", last)

        authority.revoke(session, on=authority.nodes[2])
        assert api.verdict("/caller", last) == api.verdict("/documents", last) == (401, "revoked")


def test_an_impersonator_is_no_actor(authority: Authority, api: App) -> None:
    admin, user, agent = authority.add_user(roles=["admin"]), authority.add_user(), add_delegate(authority)
    body, token = {"user_id": user, "reason": "support"}, authority.sign_in(admin)["access_token"]
    tokens = authority.nodes[0].post(f"{TENANT}/impersonations", body, bearer=token)

    seen = {"subject": user, "impersonator": admin, "actors": []}
    assert caller(api, tokens) == seen
    assert caller(api, delegated(authority, tokens, agent)) == seen | {"actor": agent[0], "actors": [agent[0]]}


def test_a_bound_token_needs_a_new_proof_of_each_request(authority: Authority, api: App) -> None:
    holder, thief, url = KeyHolder(authority), KeyHolder(authority), f"{PUBLIC_URL}/me"
    thief.tokens = holder.tokens
    used = holder.headers(url)
    assert api.verdict("/me?page=2", **used) == ADMITTED
    assert api.get("/me", **holder.headers(url)).json()["kept"] is False

    unbound = KeyHolder(authority)
    unbound.tokens = authority.client_token()
    api.comes_to_keep("/me", unbound.tokens)
    stale: Json = {"iat": int(time.time()) - 120}
    requests_to_refuse = {
        "a replay": used,
        "no proof": {"Authorization": used["Authorization"]},
        "Bearer": bearer(holder.tokens),
        "Bearer with a proof": holder.headers(url) | bearer(holder.tokens),
        "two proofs": used | {"DPoP": ", ".join(holder.headers(url)["DPoP"] for _ in range(2))},
        "another path": holder.headers(f"{PUBLIC_URL}/audit"),
        "no prefix": holder.headers("https://api.example/me"),
        "the Host's URL": holder.headers("http://other.example/me") | {"Host": "other.example"},
        "another method": holder.headers(url, "POST"),
        "an old proof": holder.headers(url, **stale),
        "another key": thief.headers(url),
        "an unbound token": unbound.headers(url),
    }
    verdicts = {name: api.verdict("/me", **headers) for name, headers in requests_to_refuse.items()}
    assert verdicts == dict.fromkeys(requests_to_refuse, BAD_PROOF)
    algorithms = " ".join(authority.nodes[0].discover()["dpop_signing_alg_values_supported"])
    assert api.get("/me", **used).headers["WWW-Authenticate"] == f'DPoP error="invalid_dpop_proof", algs="{algorithms}"'


def test_a_proof_for_one_route_does_not_open_another(authority: Authority, api: App) -> None:
    with closing(HTTPConnection(api.address, timeout=PATIENCE_S)) as connection:
        connection.request("GET", "/files/../me", headers=KeyHolder(authority).headers(f"{PUBLIC_URL}/me"))
        assert connection.getresponse().status == 401


@pytest.mark.parametrize("permissions", [("lease",), ()], ids=["socket", "http"])
def test_checks_follow_one_proof_with_its_nonce(
    authority: Authority, framework: str, permissions: tuple[str, ...], tmp_path: Path
) -> None:
    user = authority.add_user(roles=["auditor"])
    holder = KeyHolder(authority)
    holder.tokens = bound_session(authority, holder, user)
    options = options_for(authority, permissions) | {"publicUrl": PUBLIC_URL, "dpopNonce": True}
    with serving(framework, tmp_path, options) as api:
        asked = definite(lambda: api.get("/audit", **holder.headers(f"{PUBLIC_URL}/audit", nonce="invented")))
        assert (asked.status_code, asked.json()["code"]) == (401, "use_dpop_nonce")
        assert asked.headers["WWW-Authenticate"].startswith('DPoP error="use_dpop_nonce", algs="')

        def verdict(path: str) -> tuple[int, str | None]:
            return api.verdict(path, **holder.headers(PUBLIC_URL + path, nonce=asked.headers["DPoP-Nonce"]))

        assert [verdict("/audit") for _ in range(3)] == [ADMITTED] * 3
        assert api.verdict("/audit", holder.tokens) == BAD_PROOF
        assert verdict("/desk") == (403, "forbidden")
        authority.administer("PATCH", f"{TENANT}/users/{user}", {"roles": [], "groups": ["editors"]})
        assert (verdict("/audit"), verdict("/desk")) == ((403, "forbidden"), ADMITTED)
        authority.administer("DELETE", f"{TENANT}/sessions?subject={user}", on=authority.nodes[2])
        assert verdict("/desk") == (401, "revoked")


def bound_session(authority: Authority, holder: KeyHolder, user: str) -> Json:
    url = f"{authority.issuer}/oauth/token"
    form = {"grant_type": "refresh_token", "refresh_token": authority.open_session(user)["refresh_token"]}

    def ask(**claims: str) -> requests.Response:
        headers = {"DPoP": holder.headers(url, "POST", **claims)["DPoP"]}
        return requests.post(url, form, headers=headers, auth=authority.client, timeout=PATIENCE_S)

    nonce = definite(ask).headers["DPoP-Nonce"]
    return body_of(definite(lambda: ask(nonce=nonce)))


def test_without_a_public_url_dpop_is_refused_and_the_log_says_why(authority: Authority, tmp_path: Path) -> None:
    holder = KeyHolder(authority)
    with serving("express", tmp_path, options_for(authority)) as api:
        assert [api.verdict("/me", **holder.headers(f"http://{api.address}/me")) for _ in range(2)] == [BAD_PROOF] * 2
        assert api.get("/auth-info", authority.open_session()).json() == {}
    assert api.log.read_text().count("publicUrl") == 1


def test_a_protected_resource_says_where_to_sign_in_and_for_what(
    authority: Authority, framework: str, tmp_path: Path
) -> None:
    origin, path = f"https://{uuid.uuid4()}.example", "/.well-known/oauth-protected-resource/mcp"
    resource, hint = f"{origin}/mcp", f'resource_metadata="{origin}{path}"'
    client = authority.add_client(audiences=[resource], scopes=["read", "write"])
    reader, writer, both = (authority.open_session(client=client, scope=it) for it in ("read", "write", "read write"))
    protected = {"audience": resource, "protectedResource": {"issuer": authority.issuer, "scopes": ["read"]}}
    with serving(framework, tmp_path, options_for(authority) | protected) as api:
        document = api.get(path)
        assert document.json() == {
            "resource": resource,
            "authorization_servers": [authority.issuer],
            "scopes_supported": ["read"],
            "bearer_methods_supported": ["header"],
            "dpop_signing_alg_values_supported": authority.nodes[0].discover()["dpop_signing_alg_values_supported"],
        }
        preflight = requests.options(document.url, timeout=PATIENCE_S)
        assert [reply.headers["Access-Control-Allow-Origin"] for reply in (document, preflight)] == ["*", "*"]
        assert (preflight.status_code, api.get(f"{path}/more").status_code) == (204, 404)

        def challenge(route: str, tokens: Json | None) -> tuple[int, str | None]:
            reply = definite(lambda: api.get(route, tokens))
            return reply.status_code, reply.headers.get("WWW-Authenticate")

        assert challenge("/me", None) == (401, f'Bearer {hint}, scope="read"')
        foreign = authority.open_session()
        assert challenge("/me", foreign) == (401, f'Bearer error="invalid_token", {hint}, scope="read"')
        assert challenge("/me", writer) == (403, f'Bearer error="insufficient_scope", {hint}, scope="read"')
        assert challenge("/desk", reader) == (403, f"Bearer {hint}")
        for route in ("/drafts", "/draft"):
            assert challenge(route, reader) == (403, f'Bearer error="insufficient_scope", {hint}, scope="read write"')
            assert (api.verdict(route, reader), api.verdict(route, both)) == ((403, "insufficient_scope"), ADMITTED)

        told = {"token": reader["access_token"], "clientId": client[0], "scopes": ["read"], "resource": resource}
        assert api.get("/auth-info", reader).json().items() >= told.items()
