"""The Node.js library in real Express and Fastify applications, against real nodes."""

import base64
import hashlib
import json
import ssl
import subprocess
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import pytest
import requests

import cluster
from authority import AUDIENCE, TENANT, Authority, definite
from certificate import write_certificate
from cluster import OPERATOR_PASSWORD, PATIENCE_S, Json, body_of, running, wait_until
from node_app import LIBRARY, App, options_for, serving
from programs import installed
from shared_api import SharedApi


@pytest.fixture(scope="module", params=["express", "fastify"])
def api(
    request: pytest.FixtureRequest, lasting_authority: Authority, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[App]:
    lasting_authority.restart_the_dead()
    options = options_for(lasting_authority) | {"issuer": lasting_authority.issuer}
    with serving(request.param, tmp_path_factory.mktemp("node"), options) as started:
        yield started


def test_a_token_revoked_on_another_node_is_refused_on_the_next_request(authority: Authority, api: App) -> None:
    for _ in range(5):
        session = authority.open_session("ada")
        api.comes_to_keep("/me", session)
        assert api.get("/me", session).json().items() >= {"subject": "ada", "tenant": "default"}.items()
        authority.revoke(session, on=authority.nodes[2])
        assert api.verdict("/me", session) == (401, "revoked")


def test_a_removed_policy_or_role_is_denied_on_the_next_request(authority: Authority, api: App) -> None:
    user = authority.add_user(roles=["auditor"])
    session = authority.open_session(user)
    assert api.verdict("/documents", session) == (403, "forbidden")
    authority.allow(user, "read")
    api.comes_to_keep("/documents", session)
    authority.remove_policy(user)
    assert api.verdict("/documents", session) == (403, "forbidden")

    api.comes_to_keep("/audit", session)
    authority.administer("PATCH", f"{TENANT}/users/{user}", {"roles": []}, on=authority.nodes[1])
    assert api.verdict("/audit", session) == (403, "forbidden")


def test_a_handler_can_require_a_permission_under_conditions(authority: Authority, api: App) -> None:
    user = authority.add_user()
    policy = {"resource": "reports", "actions": ["read"], "conditions": {"desk": "night", "category_scopes": ["news"]}}
    authority.administer("PUT", f"{TENANT}/users/{user}/policies/p", policy)
    session = authority.open_session(user)
    api.comes_to_keep("/reports?desk=night", session)
    denied = definite(lambda: api.get("/reports?desk=day", session))
    assert (denied.status_code, denied.json()["detail"]) == (403, "permission is denied: condition_not_met")
    assert api.get("/reports?desk=night&desk=day", session).status_code == 500


def test_a_kept_user_is_refused_once_the_token_is_revoked(authority: Authority, api: App) -> None:
    user = authority.add_user()
    authority.allow(user, "read")
    session = authority.open_session(user)
    assert api.verdict("/remember", session) == api.verdict("/remembered") == (200, None)
    authority.revoke(session)
    assert api.verdict("/remembered") == (401, "revoked")


def test_a_refusal_is_a_problem_with_a_challenge(authority: Authority, api: App) -> None:
    missing = api.get("/me", x_correlation_id="order-17")
    assert missing.json() == {
        "type": "urn:quorate:problem:missing_token",
        "title": "Unauthorized",
        "status": 401,
        "code": "missing_token",
        "detail": "the request has no Bearer token",
    }
    names = ("Content-Type", "WWW-Authenticate", "X-Correlation-ID")
    assert [missing.headers[name] for name in names] == ["application/problem+json", "Bearer", "order-17"]
    assert api.verdict("/me", authorization="Basic YTpi") == (401, "missing_token")

    foreign = authority.client_token(authority.add_client(audiences=["not-this-api"]))
    assert api.verdict("/me", foreign) == (401, "wrong_audience")
    for token in ("nonsense", "caf\xe9", '"\\', "a" * 12_000):
        assert api.verdict("/me", {"access_token": token}) == (401, "malformed")
    assert api.get("/me", {"access_token": "\xe9"}).headers["WWW-Authenticate"] == 'Bearer error="invalid_token"'


def test_two_authorization_headers_are_refused(authority: Authority, api: App) -> None:
    token = authority.open_session()["access_token"]
    assert api.verdict("/me", authorization=f"bEARER  {token}") == (200, None)
    with closing(HTTPConnection(api.address, timeout=PATIENCE_S)) as connection:
        connection.putrequest("GET", "/me")
        connection.putheader("Authorization", f"Bearer {token}")
        connection.putheader("authorization", "Bearer another")
        connection.endheaders()
        reply = connection.getresponse()
        assert (reply.status, json.load(reply)["code"]) == (401, "malformed")


def test_a_token_of_another_issuer_is_refused(authority: Authority, tmp_path: Path) -> None:
    with serving("fastify", tmp_path, options_for(authority) | {"issuer": "https://elsewhere.example"}) as api:
        assert api.verdict("/me", authority.open_session()) == (401, "wrong_issuer")


@pytest.mark.parametrize("framework", ["express", "fastify"])
def test_tenants_share_an_api_and_lose_it_one_by_one(framework: str, authority: Authority, tmp_path: Path) -> None:
    shared = SharedApi(authority)
    with serving(framework, tmp_path, options_for(authority) | {"audience": shared.audience, "tenant": "*"}) as api:
        shared.is_guarded_by(lambda tokens: api.get("/newsroom", tokens))


def test_a_guest_passes_only_where_any_tenant_is_asked_for(authority: Authority, tmp_path: Path) -> None:
    shared = SharedApi(authority)
    owner, guest = shared.add_editor(), shared.add_numbered_guest(64)
    with serving("express", tmp_path, options_for(authority) | {"audience": shared.audience}) as api:
        api.comes_to_keep("/newsroom", owner.tokens)
        assert api.verdict("/newsroom", guest.tokens) == (401, "wrong_tenant")
    options = {"nodes": [authority.issuer], "audience": shared.audience, "tenant": "*"}
    with serving("fastify", tmp_path, options) as by_http:
        assert definite(lambda: by_http.get("/desk", guest.tokens)).json()["tenant"] == guest.tenant
        shared.take_out_of_group(guest)
        assert definite(lambda: by_http.get("/desk", guest.tokens)).json()["detail"] == "permission is denied: no_group"


def test_without_the_permission_it_asks_each_time_and_warns_once(authority: Authority, tmp_path: Path) -> None:
    user = authority.add_user()
    authority.allow(user, "read")
    session = authority.open_session(user)
    with serving("express", tmp_path, options_for(authority, permissions=())) as api:
        assert [definite(lambda: api.get("/documents", session)).json()["kept"] for _ in range(3)] == [False] * 3
        assert api.verdict("/audit", session) == (403, "forbidden")
        assert api.verdict("/me", authority.revoke(session)) == (401, "revoked")
    assert api.log.read_text().count("every request will ask a node") == 1


def test_it_moves_to_another_node_and_with_none_cannot_know(authority: Authority, tmp_path: Path) -> None:
    doomed, spared = authority.open_session(), authority.open_session()
    with serving("express", tmp_path, options_for(authority)) as api:
        api.comes_to_keep("/me", doomed)
        authority.kill(authority.nodes[0])
        assert api.verdict("/me", authority.revoke(doomed)) == (401, "revoked")
        api.comes_to_keep("/me", spared)

        authority.kill(*authority.up())
        wait_until(lambda: api.get("/me", spared).status_code == 503, "the connection to end")
        reply = api.get("/me", spared)
        assert (reply.headers["Retry-After"], reply.json()["detail"]) == ("1", "access cannot be checked now")

        authority.restart_the_dead()
        api.comes_to_keep("/me", spared)
    assert spared["access_token"] not in api.log.read_text()


def script(body: str, options: Json, session: Json) -> subprocess.Popen[str]:
    head = 'import { Quorate } from "quorate"; const [options, token] = JSON.parse(process.argv[1]);'
    source = f"{head} const quorate = new Quorate(options); {body}"
    command = [installed("node"), "--input-type=module", "--eval", source]
    command.append(json.dumps([options, session["access_token"]]))
    return subprocess.Popen(command, cwd=LIBRARY, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


@pytest.mark.parametrize("permissions", [("lease",), ()], ids=["socket", "http"])
@pytest.mark.parametrize("ending", ["", "await quorate.close();"], ids=["open", "closed"])
def test_the_process_waits_for_its_questions_and_then_exits(
    authority: Authority, permissions: tuple[str, ...], ending: str
) -> None:
    body = f"await quorate.authenticate(token); const user = await quorate.authenticate(token); {ending}"
    process = script(
        f"{body} console.log(user.subject);", options_for(authority, permissions), authority.open_session("ada")
    )
    try:
        assert (process.communicate(timeout=PATIENCE_S)[0], process.returncode) == ("ada\n", 0)
    finally:
        process.kill()


def test_a_blocked_event_loop_wakes_to_refuse_what_was_revoked_meanwhile(authority: Authority) -> None:
    # It blocks on its input, and then asks before the loop has read the socket.
    body = """
        while (!(await quorate.authenticate(token).catch(() => ({}))).kept);
        const { readSync, writeSync } = process.getBuiltinModule("node:fs");
        writeSync(1, "kept\\n");
        readSync(0, Buffer.alloc(1));
        console.log(await quorate.authenticate(token).catch((error) => error.code));
    """
    session = authority.open_session()
    process = script(body, options_for(authority), session)
    with ThreadPoolExecutor() as pool:
        try:
            assert process.stdout
            assert pool.submit(process.stdout.readline).result(PATIENCE_S) == "kept\n"
            authority.revoke(session, on=authority.nodes[1])
            assert process.communicate("\n", PATIENCE_S)[0] == "revoked\n"
        finally:
            process.kill()


def test_mutual_tls_and_bound_tokens(binary: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    server, own = write_certificate(tmp_path, "node"), write_certificate(tmp_path, "api")
    ca, identity = str(server), (str(own), str(own.with_suffix(".key")))
    digest = hashlib.sha256(ssl.PEM_cert_to_DER_cert(own.read_text())).digest()
    thumbprint = base64.urlsafe_b64encode(digest).decode().rstrip("=")
    settings = {"tls-cert-file": server, "tls-key-file": server.with_suffix(".key"), "tls-client-ca-file": own}
    # `running` would look for readiness without TLS.
    monkeypatch.setattr(cluster.Node, "wait_until_ready", lambda _: None)

    with running(binary, tmp_path, ["n1"], settings) as [node]:
        url = node.url.replace("http:", "https:")

        def post(path: str, **more: Any) -> requests.Response:  # noqa: ANN401
            return definite(lambda: requests.post(url + path, verify=ca, cert=identity, timeout=PATIENCE_S, **more))

        def ready() -> bool:
            with suppress(requests.ConnectionError):
                return requests.get(f"{url}/readyz", verify=ca, timeout=PATIENCE_S).ok
            return False

        wait_until(ready, "the node")
        login = body_of(post("/v1/admin/login", json={"username": "admin", "password": OPERATOR_PASSWORD}))
        client = {"name": "API", "client_id": AUDIENCE, "grant_types": ["client_credentials"], "permissions": ["lease"]}
        client |= {"tls_client_auth_subject_dn": "CN=api"}
        bound = client | {"tls_client_certificate_bound_access_tokens": True}
        body_of(post(f"{TENANT}/clients", json=bound, headers={"Authorization": f"Bearer {login['session_token']}"}))
        tokens = body_of(post("/oauth/token", data={"grant_type": "client_credentials", "client_id": AUDIENCE}))

        tls = {"ca": server.read_text(), "cert": own.read_text(), "key": own.with_suffix(".key").read_text()}
        with serving("express", tmp_path, {"nodes": [url], "clientId": AUDIENCE, "tls": tls}) as api:
            api.comes_to_keep("/me", tokens, x_thumbprint=thumbprint)
            # The token is bound to the service's own certificate, which must not count as the caller's.
            assert api.verdict("/me", tokens) == (401, "wrong_certificate")
            assert api.verdict("/me", tokens, x_thumbprint="A" * 43) == (401, "wrong_certificate")
        with serving("fastify", tmp_path, {"nodes": [url], "tls": tls}) as by_http:
            assert by_http.verdict("/me", tokens, x_thumbprint=thumbprint) == (200, None)
            assert by_http.verdict("/me", tokens) == (401, "wrong_certificate")
        distrustful = {"nodes": [url], "clientId": AUDIENCE, "tls": tls | {"ca": own.read_text()}}
        with serving("fastify", tmp_path, distrustful) as api:
            assert api.get("/me", tokens, x_thumbprint=thumbprint).status_code == 503
