"""DPoP and protected resource metadata in each of the Python library's middlewares, under real servers."""

import http.client
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path

import pytest
import requests
from websockets.sync.client import connect

from authority import Authority, bearer
from cluster import PATIENCE_S, Json
from dpop import KeyHolder
from example import Example, service_environment
from python_callers import BoundUser
from python_servers import ASGI, WORKERS, WSGI, refusal, serving

# One worker is quicker to start.
COMMANDS = {name: it.replace(f"--workers {WORKERS}", "--workers 1") for name, it in (ASGI | WSGI).items()} | {
    "django-asgi": ASGI["middleware"].replace("fastapi_service:with_middleware", "django_service:asgi_app")
}
# As if a proxy at these names, which are never called, stood in front.
PUBLIC_URL = "https://api.example/v2"
ORIGIN = "https://notes.example"
RESOURCE = f"{ORIGIN}/api"
METADATA = "/.well-known/oauth-protected-resource/api"
HINTS = f'resource_metadata="{ORIGIN}{METADATA}", scope="notes"'
ALGS = 'algs="ES256 ES384 ES512 EdDSA Ed25519 PS256 PS384 PS512 RS256 RS384 RS512"'


@pytest.fixture(scope="module", params=COMMANDS)
def command(request: pytest.FixtureRequest) -> str:
    return COMMANDS[request.param]


@pytest.fixture(scope="module")
def proxied(command: str, lasting_authority: Authority, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Example]:
    """It takes proofs for its public URL."""
    options = {"EARLY_TOKEN": lasting_authority.open_session()["access_token"], "PUBLIC_URL": PUBLIC_URL}
    environment = service_environment(lasting_authority) | options
    with serving(command, environment, tmp_path_factory.mktemp("proxied")) as service:
        yield service


@pytest.fixture(scope="module")
def published(
    command: str, lasting_authority: Authority, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Example]:
    """Its audience is its URL. It needs the scope `notes`, and nonces."""
    options = {
        "EARLY_TOKEN": session_with(lasting_authority, "notes")["access_token"],
        "QUORATE_AUDIENCE": RESOURCE,
        "RESOURCE_SCOPES": "notes",
        "DPOP_NONCE": "1",
    }
    environment = service_environment(lasting_authority) | options
    with serving(command, environment, tmp_path_factory.mktemp("published")) as service:
        yield service


def session_with(authority: Authority, scope: str) -> Json:
    client = authority.add_client(audiences=[RESOURCE], scopes=[scope])
    return authority.open_session(authority.add_user(), client, scope=scope)


def send(service: Example, route: str, headers: Mapping[str, str]) -> requests.Response:
    method, path = route.split()
    return requests.request(method, service.url + path, headers=headers, timeout=PATIENCE_S)


def challenge(reply: requests.Response) -> tuple[int, str, str]:
    return *refusal(reply), reply.headers["WWW-Authenticate"]


def test_a_bound_token_passes_with_a_proof_until_it_is_revoked(authority: Authority, proxied: Example) -> None:
    ada = BoundUser(authority)
    assert send(proxied, "GET /me?a=b", ada.headers(f"{PUBLIC_URL}/me")).json()["subject"] == ada.id
    url = f"{PUBLIC_URL}/documents"
    assert send(proxied, "GET /documents", ada.headers(url)).ok
    assert refusal(send(proxied, "POST /documents", ada.headers(url, "POST"))) == (403, "forbidden")
    # Past the middleware, there is no such route.
    odd = "/caf%C3%A9/a%2Fb%20c"
    assert send(proxied, f"GET {odd}", ada.headers(PUBLIC_URL + odd)).status_code in (200, 404)
    authority.revoke(ada.tokens)
    expected = (401, "revoked", f'DPoP error="invalid_token", {ALGS}')
    assert challenge(send(proxied, "GET /documents", ada.headers(url))) == expected


def test_a_bound_token_is_refused_without_a_new_proof_of_its_request(authority: Authority, proxied: Example) -> None:
    holder, other, url = KeyHolder(authority), KeyHolder(authority), f"{PUBLIC_URL}/me"
    other.tokens = holder.tokens
    used = holder.headers(url)
    assert send(proxied, "GET /me", used).ok
    for name, headers in {
        "replayed": used,
        "no proof": {"Authorization": used["Authorization"]},
        "as Bearer": bearer(holder.tokens),
        "as Bearer with a proof": holder.headers(url) | bearer(holder.tokens),
        "another path": holder.headers(f"{PUBLIC_URL}/documents"),
        "the request's own host": holder.headers(f"{proxied.url}/me"),
        "a forwarded host": holder.headers(f"{ORIGIN}/v2/me") | {"X-Forwarded-Host": "notes.example"},
        "another method": holder.headers(url, "POST"),
        "another key": other.headers(url),
    }.items():
        expected = (401, "invalid_dpop_proof", f'DPoP error="invalid_dpop_proof", {ALGS}')
        assert challenge(send(proxied, "GET /me", headers)) == expected, name

    with closing(http.client.HTTPConnection(proxied.url.removeprefix("http://"), timeout=PATIENCE_S)) as connection:
        connection.putrequest("GET", "/me")
        for name, value in [*holder.headers(url).items(), ("DPoP", holder.headers(url)["DPoP"])]:
            connection.putheader(name, value)
        connection.endheaders()
        assert connection.getresponse().status == 401


def test_the_metadata_is_public_to_every_origin(authority: Authority, published: Example) -> None:
    reply = published.send(f"GET {METADATA}")
    assert reply.json() == {
        "resource": RESOURCE,
        "authorization_servers": [authority.issuer],
        "scopes_supported": ["notes"],
        "bearer_methods_supported": ["header"],
        "dpop_signing_alg_values_supported": authority.nodes[0].discover()["dpop_signing_alg_values_supported"],
    }
    assert (reply.headers["Content-Type"], reply.headers["Access-Control-Allow-Origin"]) == ("application/json", "*")
    preflight = published.send(f"OPTIONS {METADATA}")
    assert (preflight.status_code, preflight.headers["Access-Control-Allow-Headers"]) == (204, "*")
    assert (published.verdict(f"HEAD {METADATA}"), published.verdict(f"POST {METADATA}")) == (200, 405)
    assert not published.send(f"GET {METADATA}/more").ok


def test_every_refusal_names_the_metadata(authority: Authority, published: Example) -> None:
    session = session_with(authority, "notes")
    assert published.verdict("GET /me", session) == 200
    for route, tokens, expected in [
        ("GET /me", None, (401, "missing_token", f"Bearer {HINTS}")),
        ("GET /me", authority.open_session(), (401, "wrong_audience", f'Bearer error="invalid_token", {HINTS}')),
        (
            "GET /me",
            session_with(authority, "note"),
            (403, "insufficient_scope", f'Bearer error="insufficient_scope", {HINTS}'),
        ),
        ("POST /documents", session, (403, "forbidden", f"Bearer {HINTS}")),
    ]:
        assert challenge(published.send(route, tokens)) == expected
    # In FastAPI this one is a dependency's, whose body may be the framework's own.
    denied = published.send("GET /documents", session)
    assert (denied.status_code, denied.headers["WWW-Authenticate"]) == (403, f"Bearer {HINTS}")


def test_a_proof_names_the_audiences_origin_and_repeats_a_nonce(
    authority: Authority, published: Example, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(authority, "client", authority.add_client(audiences=[RESOURCE], scopes=["notes"]))
    holder, url = KeyHolder(authority), f"{ORIGIN}/me"
    asked = send(published, "GET /me", holder.headers(url))
    assert challenge(asked) == (401, "use_dpop_nonce", f'DPoP error="use_dpop_nonce", {ALGS}, {HINTS}')
    assert asked.headers["Cache-Control"] == "no-store"
    assert send(published, "GET /me", holder.headers(url, nonce=asked.headers["DPoP-Nonce"])).ok


def test_a_prefix_that_the_server_knows_too_counts_once_and_a_websocket_is_a_get(
    authority: Authority, tmp_path: Path
) -> None:
    ada, environment = BoundUser(authority), service_environment(authority) | {"PUBLIC_URL": PUBLIC_URL}
    with serving(f"{ASGI['middleware']} --root-path /v2", environment, tmp_path) as service:
        assert send(service, "GET /me", ada.headers(f"{PUBLIC_URL}/me")).ok
        url, headers = service.url.replace("http", "ws") + "/chat", ada.headers(f"{PUBLIC_URL}/chat")
        with connect(url, proxy=None, additional_headers=headers) as chat:
            chat.send("hello")
            assert chat.recv(PATIENCE_S) == "hello"
