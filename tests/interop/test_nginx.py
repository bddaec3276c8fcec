"""Debian's nginx runs examples/nginx/nginx.conf, with nothing changed but the addresses."""

import json
import re
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import unquote

import pytest
import requests

from authority import Authority, bearer, definite
from cluster import PATIENCE_S, Json, body_of, reserved_address
from programs import nginx
from web import BlankPage, serving

CONFIGURATION = Path(__file__).parents[2] / "examples/nginx/nginx.conf"
IDENTITY = ["Subject", "Tenant", "Client", "Session", "Scope", "Email", "Name", "Roles", "Groups", "Impersonator"]


class Echo(BlankPage):
    """The API, which tells what reached it."""

    def do_GET(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        seen = {"path": self.path, "headers": self.headers.items(), "body": body}
        self.reply(200, [], json.dumps(seen).encode())

    do_POST = do_DELETE = do_GET


@pytest.fixture
def gateway(authority: Authority, tmp_path: Path) -> Iterator[str]:
    with serving(Echo) as api, reserved_address() as address:
        urls = {8080: address, 8000: api, **{7400 + index: node.url for index, node in enumerate(authority.nodes)}}
        text = CONFIGURATION.read_text()
        assert text.count("127.0.0.1:") == len(urls)
        text = re.sub(r"127\.0\.0\.1:(\d+)", lambda found: urls[int(found[1])].removeprefix("http://"), text)
        (tmp_path / "nginx.conf").write_text(text)
        with nginx(tmp_path, address):
            yield f"http://{address}"


def send(url: str, headers: dict[str, str], method: str = "GET", body: str | None = None) -> requests.Response:
    return requests.request(method, url, headers=headers, data=body, timeout=PATIENCE_S)


def identity(seen: Json) -> list[tuple[str, str]]:
    """The identity headers that reached the API, however they were spelled."""
    named = [(name.lower().replace("_", "-"), value) for name, value in seen["headers"]]
    return sorted((name.removeprefix("x-auth-"), value) for name, value in named if name.startswith("x-auth-"))


def test_a_request_is_refused_straight_after_a_revocation_on_another_node(authority: Authority, gateway: str) -> None:
    for revoker in authority.nodes:
        for tokens in (authority.open_session(), authority.client_token()):
            # nginx asks the nodes in turn, so three requests reach all of them.
            assert [send(gateway, bearer(tokens)).status_code for _ in authority.nodes] == [200, 200, 200]
            authority.revoke(tokens, on=revoker)
            assert [send(gateway, bearer(tokens)).status_code for _ in authority.nodes] == [401, 401, 401]


def test_a_token_must_be_there_and_be_meant_for_this_api(authority: Authority, gateway: str) -> None:
    foreign = authority.client_token(authority.add_client(audiences=["another-api"]))

    for headers in ({}, {"Authorization": "Bearer nonsense"}, {"X-Auth-Subject": "ada"}, bearer(foreign)):
        reply = send(f"{gateway}/?audience=another-api", headers)
        assert reply.status_code == 401
        assert reply.headers["WWW-Authenticate"].startswith("Bearer")
    assert send(f"{gateway}/_quorate", bearer(authority.client_token())).status_code == 404


def test_the_api_sees_the_identity_in_the_token_and_never_the_callers_own(authority: Authority, gateway: str) -> None:
    user = authority.add_user(email="nginx@example.com", name="Zoë, Countess", roles=["editor", "poet"])
    session = authority.sign_in(user)
    claimed = {spelling: "mine" for name in IDENTITY for spelling in (f"X-Auth-{name}", f"X_Auth_{name}")}

    assert identity(body_of(send(gateway, claimed | bearer(session)))) == [
        ("client", "quorate:default"),
        ("email", "nginx@example.com"),
        ("name", "Zo%C3%AB%2C%20Countess"),
        ("roles", "editor,poet"),
        ("session", session["session_id"]),
        ("subject", user),
        ("tenant", "default"),
    ]


def test_a_long_claim_with_a_line_break_stays_in_its_own_header(authority: Authority, gateway: str) -> None:
    name = "Ada\r\nX-Auth-Roles: admin" + "é" * 2500
    seen = dict(identity(body_of(send(gateway, bearer(authority.open_session(claims={"name": name}))))))

    assert unquote(seen["name"]) == name
    assert "roles" not in seen


def test_each_method_needs_its_permission_until_the_policy_is_removed(authority: Authority, gateway: str) -> None:
    user = authority.add_user()
    authority.allow(user, "read")
    headers = bearer(authority.sign_in(user))

    def statuses() -> list[int]:
        return [send(f"{gateway}/documents/1", headers, method).status_code for method in ("GET", "POST", "DELETE")]

    assert statuses() == [200, 403, 403]
    authority.allow(user, "read", "write")
    assert statuses() == [200, 200, 403]
    seen = body_of(send(f"{gateway}/documents?draft=1", headers, "POST", "Note G"))
    assert (seen["path"], seen["body"]) == ("/documents?draft=1", "Note G")
    authority.remove_policy(user)
    assert statuses() == [403, 403, 403]


def test_a_role_guards_its_path_however_that_is_written(authority: Authority, gateway: str) -> None:
    admin, other = [bearer(authority.open_session(authority.add_user(roles=roles))) for roles in (["admin"], [])]

    def verbatim(path: str, headers: dict[str, str]) -> str | int:
        with closing(HTTPConnection(gateway.removeprefix("http://"), timeout=PATIENCE_S)) as connection:
            connection.request("GET", path, headers=headers)
            reply = connection.getresponse()
            return str(json.load(reply)["path"]) if reply.status == 200 else reply.status

    for path in ("/admin", "//admin", "/%61dmin", "/open/../admin"):
        assert (verbatim(path, admin), verbatim(path, other)) == ("/admin", 403)
    assert verbatim("/admin/../open", other) == "/open"


def test_the_cookie_serves_only_the_apis_own_origin(authority: Authority, gateway: str) -> None:
    cookie = {"Cookie": f"theme=dark; quorate_access={authority.open_session()['access_token']}"}

    assert send(gateway, cookie | {"Sec-Fetch-Site": "same-origin"}, "POST").status_code == 200
    assert send(gateway, cookie | {"Origin": gateway}, "POST").status_code == 200
    assert send(gateway, cookie | {"Sec-Fetch-Site": "cross-site"}, "POST").status_code == 403
    assert send(gateway, cookie | {"Origin": "https://elsewhere.example"}, "POST").status_code == 403


def test_it_outlives_a_node_and_denies_without_the_cluster(authority: Authority, gateway: str) -> None:
    headers = bearer(authority.open_session())
    leader = authority.leader()
    authority.kill(next(node for node in authority.nodes if node is not leader))
    assert {send(gateway, headers, "POST").status_code for _ in range(6)} == {200}

    authority.kill(*authority.nodes)
    reply = send(gateway, headers)
    assert (reply.status_code, reply.headers["Retry-After"]) == (503, "1")

    authority.restart_the_dead()
    assert definite(lambda: send(gateway, headers)).status_code == 200
