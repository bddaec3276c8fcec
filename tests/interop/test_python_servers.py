"""The Python library's middleware under real servers: uvicorn, and gunicorn with forks and threads."""

import http.client
import json
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import requests
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from authority import Authority, bearer
from cluster import PATIENCE_S, Json, reserved_address, wait_until
from dpop import KeyHolder
from example import Example, service_environment
from python_servers import ASGI, PROGRAMS, WORKERS, WSGI, refusal, serving
from shared_api import SharedApi


@pytest.fixture(scope="module")
def services(lasting_authority: Authority, tmp_path_factory: pytest.TempPathFactory) -> Iterator[dict[str, Example]]:
    lasting_authority.restart_the_dead()
    early = {"EARLY_TOKEN": lasting_authority.open_session()["access_token"]}
    environment = service_environment(lasting_authority) | early
    with ExitStack() as stack:
        yield {
            name: stack.enter_context(serving(command, environment, tmp_path_factory.mktemp(name)))
            for name, command in (ASGI | WSGI).items()
        }


@pytest.fixture(params=[*ASGI, *WSGI])
def service(services: dict[str, Example], request: pytest.FixtureRequest) -> Example:
    return services[request.param]


def test_only_one_valid_bearer_token_passes(authority: Authority, service: Example) -> None:
    session = authority.open_session("ada", claims={"teams": [{"name": "engines ✓"}]})
    token = session["access_token"]
    assert service.verdict("GET /me", session) == 200
    assert service.send("GET /me", session).json()["claims"]["teams"] == [{"name": "engines ✓"}]
    assert service.send("GET /healthz").json() == {"status": "ok"}

    def sent(authorization: str | None) -> requests.Response:
        headers = {"X-Correlation-ID": "request-7"} | ({"Authorization": authorization} if authorization else {})
        return requests.get(f"{service.url}/me", headers=headers, timeout=PATIENCE_S)

    assert sent(f"bEARER  {token}").ok
    for reply in map(sent, [None, "Bearer", f"Basic {token}", token]):
        assert (*refusal(reply), reply.headers["WWW-Authenticate"]) == (401, "missing_token", "Bearer")
    for reply in map(sent, ["Bearer nonsense", "Bearer caf\xe9"]):
        assert (*refusal(reply), reply.headers["WWW-Authenticate"]) == (
            401,
            "malformed",
            'Bearer error="invalid_token"',
        )
        assert reply.headers["X-Correlation-ID"] == "request-7"

    with closing(http.client.HTTPConnection(service.url.removeprefix("http://"), timeout=PATIENCE_S)) as connection:
        connection.putrequest("GET", "/me")
        connection.putheader("Authorization", f"Bearer {token}")
        connection.putheader("Authorization", f"Bearer {token}")
        connection.endheaders()
        twice = connection.getresponse()
        assert (twice.status, json.load(twice)["code"]) == (401, "malformed")


def test_a_permission_counts_from_the_next_request(authority: Authority, service: Example) -> None:
    session = authority.open_session(user := authority.add_user())
    authority.allow(user, "read")
    assert service.allows_again_and_again("GET /documents", session)
    assert refusal(service.send("POST /documents", session)) == (403, "forbidden")
    authority.allow(user, "write")
    assert service.verdict("POST /documents", session) == 200
    assert service.verdict("GET /documents", session) == 403


@pytest.mark.parametrize("name", [*ASGI, *WSGI])
def test_tenants_share_an_api_and_lose_it_one_by_one(name: str, authority: Authority, tmp_path: Path) -> None:
    shared = SharedApi(authority)
    early = shared.add_editor().tokens["access_token"]
    settings = {"QUORATE_AUDIENCE": shared.audience, "QUORATE_TENANT": "*", "EARLY_TOKEN": early}
    # With one worker, the process that kept an answer is the one that must refuse.
    command = (ASGI | WSGI)[name].replace(f"--workers {WORKERS}", "--workers 1")
    with serving(command, service_environment(authority) | settings, tmp_path) as service:
        shared.is_guarded_by(lambda tokens: service.send("GET /newsroom", tokens))


@pytest.mark.parametrize("name", ["middleware", *WSGI])
def test_middleware_closes_every_path_that_is_not_listed(name: str, services: dict[str, Example]) -> None:
    for path in ("/", "/plain", "/openapi.json", "/healthz/", "/healthz/more", "/healthzz", "/me?/healthz"):
        assert services[name].verdict(f"GET {path}") == 401, path


@pytest.mark.parametrize("name", WSGI)
def test_every_worker_answers_from_memory_until_the_revocation(
    name: str, authority: Authority, services: dict[str, Example]
) -> None:
    service, session = services[name], authority.open_session()
    with ThreadPoolExecutor(8) as threads:

        def burst() -> list[requests.Response]:
            return list(threads.map(lambda _: service.send("GET /me", session), range(24)))

        def keepers() -> set[int]:
            return {reply.json()["pid"] for reply in burst() if reply.json().get("kept")}

        wait_until(lambda: len(keepers()) == WORKERS, "every worker to keep the answer")
        authority.revoke(session)
        assert {refusal(reply) for reply in burst()} == {(401, "revoked")}


def test_forks_disturb_neither_the_parent_nor_the_child(authority: Authority) -> None:
    command = [sys.executable, "-W", "ignore::DeprecationWarning", str(PROGRAMS / "forking.py")]
    token, environment = authority.open_session()["access_token"], service_environment(authority)
    ended = subprocess.run([*command, token], env=environment, capture_output=True, text=True, timeout=PATIENCE_S)
    assert (ended.returncode, ended.stderr) == (0, "")


@pytest.mark.parametrize("name", ASGI)
def test_a_websocket_needs_a_token_and_ends_with_it(
    name: str, authority: Authority, services: dict[str, Example]
) -> None:
    url = services[name].url.replace("http", "ws") + "/chat"
    with pytest.raises(InvalidStatus, match="401"), connect(url, proxy=None):
        pass

    session = authority.open_session(user := authority.add_user())
    authority.allow(user, "read")
    with connect(url, proxy=None, additional_headers=bearer(session)) as chat:
        for _ in range(3):
            chat.send("hello")
            assert chat.recv(PATIENCE_S) == "hello"
        authority.revoke(session)
        chat.send("hello")
        with pytest.raises(ConnectionClosed, match=r"1008 .* revoked"):
            chat.recv(PATIENCE_S)


def test_starlette_finds_the_user_on_the_request(authority: Authority, services: dict[str, Example]) -> None:
    assert services["middleware"].send("GET /plain", authority.open_session("ada")).json() == {"subject": "ada"}


def test_a_dependency_needs_all_that_it_names(authority: Authority, services: dict[str, Example]) -> None:
    def verdict(action: str, *roles: str) -> int:
        authority.allow(user := authority.add_user(roles=roles), action)
        return services["dependency"].verdict("GET /audit", authority.open_session(user))

    assert (verdict("read", "auditor"), verdict("read"), verdict("write", "auditor")) == (200, 403, 403)


def test_openapi_shows_which_routes_need_a_token(services: dict[str, Example]) -> None:
    document: Json = services["dependency"].send("GET /openapi.json").json()
    scheme = {"type": "http", "scheme": "bearer", "bearerFormat": "JWT"}
    assert document["components"]["securitySchemes"] == {"Quorate": scheme}
    security = {path: document["paths"][path]["get"].get("security") for path in ("/me", "/documents", "/healthz")}
    assert security == {"/me": [{"Quorate": []}], "/documents": [{"Quorate": []}], "/healthz": None}


@pytest.mark.parametrize("command", [*ASGI.values(), WSGI["wsgi"]], ids=[*ASGI, "wsgi"])
def test_with_no_node_the_answer_is_503_and_hides_why(command: str, authority: Authority, tmp_path: Path) -> None:
    with reserved_address() as nobody:
        environment = service_environment(authority) | {"QUORATE_NODES": f"http://{nobody}"}
        with serving(command, environment, tmp_path) as service:
            reply = service.send("GET /me", authority.open_session())
    assert (*refusal(reply), reply.headers["Retry-After"]) == (503, "unavailable", "1")
    assert nobody not in reply.text
    assert nobody in (tmp_path / "log").read_text()


@pytest.mark.parametrize("name", [*ASGI, *WSGI])
def test_a_service_that_does_not_know_its_url_takes_no_proof(
    name: str, authority: Authority, services: dict[str, Example]
) -> None:
    url = f"{services[name].url}/me"
    reply = requests.get(url, headers=KeyHolder(authority).headers(url), timeout=PATIENCE_S)
    assert refusal(reply) == (401, "invalid_dpop_proof")
