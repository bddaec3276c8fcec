"""openid-client as a device, a service and a public client, with each request going to the next of three nodes."""

import uuid
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest
import requests

from authority import claims_of, definite
from cluster import PATIENCE_S, Json, Node, reserved_address
from deployment import Deployment, Tenant
from node_app import serving, serving_at
from node_remote import CALLBACK, ORIGIN, Person, Remote, remote

DEVICE = "urn:ietf:params:oauth:grant-type:device_code"
EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange"
ACCESS_TOKEN = "urn:ietf:params:oauth:token-type:access_token"
REQUEST = {"redirect_uri": CALLBACK, "scope": "openid profile"}
WITH_NONCE = [("/oauth/token", 400, "use_dpop_nonce"), ("/oauth/token", 200, None)]


@pytest.fixture(scope="module")
def program(deployment: Deployment, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Remote]:
    with remote("openid-program", tmp_path_factory.mktemp("program"), issuer=deployment.issuer) as started:
        yield started


def add_service(tenant: Tenant, **fields: object) -> Json:
    return tenant.administer("POST", "/clients", {"name": "Service", "grant_types": ["client_credentials"], **fields})


def options_of_api(tenant: Tenant, audience: str) -> Json:
    own = add_service(tenant, permissions=["lease"], audiences=[audience])
    nodes = [node.url for node in tenant.deployment.nodes]
    return {"nodes": nodes, "clientId": own["client_id"], "clientSecret": own["client_secret"], "audience": audience}


def new_key(program: Remote) -> str:
    return str(program.call("makeKey", algorithm="ES256")["name"])


def sign_in(program: Remote, client: Json, **more: object) -> Json:
    started = program.call("authorize", client=client, parameters=REQUEST, **more)
    return program.call(
        "redeem", client=client, callback=Person().allow(started["url"]), checks=started["checks"], **more
    )


def replayed(exchange: Json, node: Node) -> tuple[int, str | None]:
    url, form, headers = node.url + urlsplit(exchange["url"]).path, exchange["form"], exchange["headers"]
    reply = definite(lambda: requests.post(url, form, headers=headers, timeout=PATIENCE_S))
    return reply.status_code, reply.json().get("error")


def test_a_device_gets_one_session_once_a_person_approves(program: Remote, tenant: Tenant) -> None:
    user = tenant.add_user()
    client = add_service(tenant, public=True, grant_types=[DEVICE, "refresh_token"], scopes=["openid", "profile"])
    started = program.call("startDevice", client=client, parameters={"scope": "openid profile"})
    poll = {"client": client, "type": DEVICE, "parameters": {"device_code": started["device_code"]}}
    assert [program.refusal("grant", **poll) for _ in range(3)] == ["authorization_pending"] * 3

    person = Person()
    page = person.reach_consent(started["verification_uri_complete"])
    assert started["user_code"] in page.text
    assert "Device connected" in person.submit(page, decision="allow").text
    tokens = program.call("pollDevice", client=client, started=started)
    redemption = program.exchanges[-1]

    assert [replayed(redemption, node) for node in tenant.deployment.nodes] == [(400, "invalid_grant")] * 3
    token = program.call("refresh", client=client, token=tokens["refresh_token"])["access_token"]
    assert program.call("userinfo", client=client, token=token, subject=user["id"])["name"] == "Ada Lovelace"


def test_a_device_is_told_that_the_person_denied_it(program: Remote, tenant: Tenant) -> None:
    tenant.add_user()
    client = add_service(tenant, public=True, grant_types=[DEVICE], scopes=["openid"])
    started = program.call("startDevice", client=client, parameters={"scope": "openid"})
    person = Person()
    person.submit(person.reach_consent(started["verification_uri_complete"]), decision="deny")

    # The library waits out the interval even before it first asks.
    assert program.refusal("pollDevice", client=client, started=started | {"interval": 0.01}) == "access_denied"


@pytest.mark.parametrize("algorithm", ["ES256", "PS256", "RS256", "Ed25519"])
def test_a_client_signs_in_place_of_a_secret_and_no_node_takes_that_twice(
    program: Remote, tenant: Tenant, algorithm: str
) -> None:
    key = program.call("makeKey", algorithm=algorithm)
    created = add_service(tenant, token_endpoint_auth_method="private_key_jwt", jwks={"keys": [key["jwk"]]})
    assert "client_secret" not in created
    client = created | {"key": key["name"]}

    token = program.call("clientCredentials", client=client)["access_token"]
    sent = list(program.exchanges)
    assert program.call("introspect", client=client, token=token)["client_id"] == client["client_id"]
    sent += program.exchanges
    program.call("revoke", client=client, token=token)
    sent += program.exchanges
    assert program.call("introspect", client=client, token=token) == {"active": False}

    replays = [replayed(exchange, node) for exchange in sent for node in tenant.deployment.nodes]
    assert replays == [(401, "invalid_client")] * 9
    assert program.refusal("clientCredentials", client=created | {"key": new_key(program)}) is not None
    assert program.steps() == [("/oauth/token", 401, "invalid_client")]


def test_a_public_clients_tokens_work_only_with_its_key(program: Remote, tenant: Tenant) -> None:
    user = tenant.add_user()
    client = tenant.add_client(ORIGIN, public=True, dpop_bound_access_tokens=True)
    key, other = new_key(program), new_key(program)
    tokens = sign_in(program, client, dpop=key)
    assert (tokens["token_type"], program.steps()) == ("dpop", WITH_NONCE)
    assert len({exchange["node"] for exchange in program.exchanges}) == 2

    refresh = {"client": client, "token": tokens["refresh_token"]}
    assert program.refusal("refresh", **refresh, dpop=other) == "invalid_grant"
    assert program.refusal("refresh", **refresh) == "invalid_grant"
    renewed = program.call("refresh", **refresh, dpop=key)
    assert (renewed["token_type"], program.steps()) == ("dpop", WITH_NONCE)
    assert claims_of(renewed)["cnf"] == claims_of(tokens)["cnf"]

    userinfo = {"client": client, "token": renewed["access_token"], "subject": user["id"]}
    assert program.call("userinfo", **userinfo, dpop=key)["name"] == "Ada Lovelace"
    assert program.refusal("userinfo", **userinfo, dpop=other) == "dpop invalid_dpop_proof"
    assert program.refusal("userinfo", **userinfo) == "dpop invalid_dpop_proof"


def test_no_node_takes_a_proof_that_has_got_a_token(program: Remote, tenant: Tenant) -> None:
    program.call("clientCredentials", client=add_service(tenant), dpop=new_key(program))
    assert program.steps() == WITH_NONCE

    replays = [replayed(program.exchanges[-1], node) for node in tenant.deployment.nodes]
    assert replays == [(400, "invalid_dpop_proof")] * 3


@pytest.mark.parametrize("pushed", [False, True], ids=["dpop_jkt", "pushed"])
def test_a_code_is_bound_to_the_key_that_asked_for_it(program: Remote, tenant: Tenant, pushed: bool) -> None:
    tenant.add_user()
    client = tenant.add_client(ORIGIN, public=True)
    key = new_key(program)
    started = program.call("authorize", client=client, parameters=REQUEST, pushed=pushed, dpop=key)
    redeem = {"client": client, "callback": Person().allow(started["url"]), "checks": started["checks"]}

    assert program.refusal("redeem", **redeem, dpop=new_key(program)) == "invalid_grant"
    assert program.refusal("redeem", **redeem) == "invalid_grant"
    assert program.call("redeem", **redeem, dpop=key)["token_type"] == "dpop"


@pytest.mark.parametrize("framework", ["express", "fastify"])
def test_an_api_behind_the_library_asks_for_a_nonce_and_gets_it(
    program: Remote, tenant: Tenant, tmp_path: Path, framework: str
) -> None:
    user = tenant.add_user()
    with reserved_address() as address:
        audience = f"http://{address}"
        client, key = tenant.add_client(ORIGIN, public=True, audiences=[audience]), new_key(program)
        token = sign_in(program, client, dpop=key)["access_token"]
        get = {"client": client, "token": token, "url": f"{audience}/me?page=2"}
        with serving_at(address, framework, tmp_path, options_of_api(tenant, audience) | {"dpopNonce": True}):
            assert program.call("get", **get, dpop=key)["subject"] == user["id"]
            assert program.steps() == [("/me", 401, "use_dpop_nonce"), ("/me", 200, None)]
            assert program.refusal("get", **get, dpop=new_key(program)) == "dpop invalid_dpop_proof"
            assert program.refusal("get", **get) == "dpop invalid_dpop_proof"

            tenant.administer("DELETE", f"/sessions?subject={user['id']}")
            assert program.refusal("get", **get, dpop=key) == "dpop invalid_token"


def test_a_client_that_must_push_its_requests_gets_one_code_for_each(program: Remote, tenant: Tenant) -> None:
    user = tenant.add_user()
    client = tenant.add_client(ORIGIN, require_pushed_authorization_requests=True)
    unpushed = Person().open(program.call("authorize", client=client, parameters=REQUEST)["url"], follow=False)
    assert dict(parse_qsl(urlsplit(unpushed.headers["Location"]).query))["error"] == "invalid_request"

    started = program.call("authorize", client=client, parameters=REQUEST, pushed=True)
    assert program.steps() == [("/oauth/par", 201, None)]
    assert dict(parse_qsl(urlsplit(started["url"]).query)).keys() == {"client_id", "request_uri"}
    person = Person()
    tokens = program.call("redeem", client=client, callback=person.allow(started["url"]), checks=started["checks"])
    assert claims_of(tokens)["sub"] == user["id"]

    again = [person.open(started["url"], follow=False) for _ in tenant.deployment.nodes]
    assert len({page.headers["X-Node"] for page in again}) == 3
    assert [(page.status_code, page.headers.get("Location")) for page in again] == [(403, None)] * 3


def test_services_call_onward_for_a_user_until_she_signs_out(program: Remote, tenant: Tenant, tmp_path: Path) -> None:
    user, ledger = tenant.add_user(), f"ledger-{uuid.uuid4()}"
    rights = {"grant_types": [EXCHANGE], "permissions": ["delegate"], "scopes": ["profile", "email"]}
    billing = add_service(tenant, **rights, audiences=[ledger])
    agent = add_service(tenant, **rights, audiences=[billing["client_id"]])
    app = tenant.add_client(ORIGIN, audiences=[agent["client_id"]])
    own = sign_in(program, app)

    def exchange(client: Json, tokens: Json, **more: str) -> Json:
        parameters = {"subject_token": tokens["access_token"], "subject_token_type": ACCESS_TOKEN, **more}
        return {"client": client, "type": EXCHANGE, "parameters": parameters}

    assert program.refusal("grant", **exchange(billing, own)) == "invalid_grant"
    assert program.refusal("grant", **exchange(agent, own, scope="email")) == "invalid_scope"
    assert program.refusal("grant", **exchange(agent, own, audience=ledger)) == "invalid_target"
    first = program.call("grant", **exchange(agent, own, audience=billing["client_id"]))
    second = program.call("grant", **exchange(billing, first, audience=ledger))
    assert (second["issued_token_type"], second["scope"]) == (ACCESS_TOKEN, "profile")
    assert claims_of(second)["act"] == {"sub": billing["client_id"], "act": {"sub": agent["client_id"]}}

    with serving("express", tmp_path, options_of_api(tenant, ledger)) as api:
        api.comes_to_keep("/caller", second)
        get = {"client": billing, "token": second["access_token"], "url": f"http://{api.address}/caller"}
        caller = program.call("get", **get)
        assert (caller["subject"], caller["actors"]) == (user["id"], [billing["client_id"], agent["client_id"]])

        program.call("revoke", client=app, token=own["refresh_token"])
        assert program.refusal("get", **get) == "bearer invalid_token"
    assert program.refusal("grant", **exchange(billing, first)) == "invalid_grant"
