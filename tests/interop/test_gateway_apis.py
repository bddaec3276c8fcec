"""An API behind nginx, Caddy and Traefik, which run the files of examples/ with nothing changed but the ports."""

from collections.abc import Iterator
from urllib.parse import unquote

import pytest

from authority import Authority, bearer
from cluster import Json, body_of, wait_until
from gateways import FORGED, GATEWAYS, IDENTITY, PREFLIGHT, Echo, gateways_before, identity, send, verbatim
from web import serving


@pytest.fixture(scope="module")
def gateways(lasting_authority: Authority, tmp_path_factory: pytest.TempPathFactory) -> Iterator[dict[str, str]]:
    lasting_authority.restart_the_dead()
    folder = tmp_path_factory.mktemp("gateways")
    with serving(Echo) as api, gateways_before(api, "api", lasting_authority, folder) as addresses:
        yield {name: f"http://{address}" for name, address in addresses.items()}


@pytest.fixture(params=GATEWAYS)
def gateway(gateways: dict[str, str], request: pytest.FixtureRequest) -> str:
    return gateways[request.param]


@pytest.fixture(scope="module")
def roleless(lasting_authority: Authority) -> Json:
    """The session of a user who has no name, role or group, so that those headers are empty."""
    user = lasting_authority.add_user(email="roleless@example.com")
    return lasting_authority.sign_in(user) | {"user": user}


def test_a_request_is_refused_straight_after_a_revocation_on_another_node(authority: Authority, gateway: str) -> None:
    for revoker in authority.nodes:
        for tokens in (authority.open_session(), authority.client_token()):
            # nginx and Traefik ask the nodes in turn, so three requests reach all of them. Caddy picks at random.
            assert [send(gateway, bearer(tokens)).status_code for _ in authority.nodes] == [200, 200, 200]
            authority.revoke(tokens, on=revoker)
            assert [send(gateway, bearer(tokens)).status_code for _ in authority.nodes] == [401, 401, 401]


def test_a_token_must_be_there_and_be_meant_for_this_api(authority: Authority, gateway: str) -> None:
    foreign = authority.client_token(authority.add_client(audiences=["another-api"]))

    for headers in ({}, {"Authorization": "Bearer nonsense"}, {"X-Auth-Subject": "ada"}, bearer(foreign)):
        reply = send(f"{gateway}/?audience=another-api", headers | {"X-Quorate-Audience": "another-api"})
        assert reply.status_code == 401
        assert reply.headers["WWW-Authenticate"].startswith("Bearer")


def test_nginx_lets_nobody_ask_its_question(authority: Authority, gateways: dict[str, str]) -> None:
    assert send(f"{gateways['nginx']}/_quorate", bearer(authority.client_token())).status_code == 404


def test_the_api_sees_the_identity_in_the_token(authority: Authority, gateways: dict[str, str]) -> None:
    user = authority.add_user(email="zoe@example.com", name="Zoë, Countess", roles=["editor", "poet"])
    session = authority.sign_in(user)

    for name, gateway in gateways.items():
        assert identity(body_of(send(gateway, FORGED | bearer(session)))) == [
            ("client", "quorate:default"),
            ("email", "zoe@example.com"),
            ("name", "Zo%C3%AB%2C%20Countess"),
            ("roles", "editor,poet"),
            ("session", session["session_id"]),
            ("subject", user),
            ("tenant", "default"),
        ], name


def test_a_caller_can_neither_add_an_identity_header_nor_take_one_away(roleless: Json, gateway: str) -> None:
    true = [
        ("client", "quorate:default"),
        ("email", "roleless@example.com"),
        ("session", roleless["session_id"]),
        ("subject", roleless["user"]),
        ("tenant", "default"),
    ]
    every_name = ", ".join(f"X-Auth-{name}" for name in IDENTITY)

    for headers in (
        [("X-Auth-Roles", "admin")],
        [("X-Auth-Groups-Omitted", "true")],
        [("X-Auth-Roles", ""), ("x-auth-roles", "admin"), ("X-AUTH-ROLES", "root")],
        list(FORGED.items()),
        [("Connection", every_name)],
        [("Connection", "keep-alive"), ("Connection", f"Upgrade, {every_name}"), ("X-Auth-Roles", "admin")],
    ):
        status, seen = verbatim(gateway, "/", [*headers, *bearer(roleless).items()])
        assert (status, identity(seen)) == (200, true), headers


def test_a_long_claim_with_a_line_break_or_a_placeholder_stays_as_it_is(authority: Authority, gateway: str) -> None:
    name = "{system.os} $host\r\nX-Auth-Roles: admin" + "é" * 2500
    seen = dict(identity(body_of(send(gateway, bearer(authority.open_session(claims={"name": name}))))))

    assert unquote(seen["name"]) == name
    assert "roles" not in seen


def test_each_method_needs_its_permission_until_the_policy_is_removed(authority: Authority, gateway: str) -> None:
    user = authority.add_user()
    authority.allow(user, "read")
    headers = bearer(authority.open_session(user)) | {"X-Forwarded-Method": "GET"}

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
    admin, other = [
        list(bearer(authority.open_session(authority.add_user(roles=roles))).items()) for roles in (["admin"], [])
    ]

    for path in ("/admin", "/admin/", "//admin", "/%61dmin"):
        assert (verbatim(gateway, path, admin)[0], verbatim(gateway, path, other)[0]) == (200, 403), path
    for path in ("/./admin", "/open/../admin", "/open/%2e%2e/admin", "/open/..%2Fadmin", "/%2Fadmin"):
        assert verbatim(gateway, path, other)[0] in (400, 403), path
    for path in ("/admin/../open", "/admin/%2E%2E/open", "/admin%2F..%2Fopen"):
        status, seen = verbatim(gateway, path, other)
        assert status in (400, 403) or seen["path"] == "/open", path


def test_the_callers_query_is_never_an_option(authority: Authority, gateway: str) -> None:
    headers = bearer(authority.open_session(authority.add_user()))

    for query in ("role=x", "tenant=y", "client=z&cookie_domain=a.b", "audience=api", "permission=", "a=%ff&a=;"):
        status, seen = verbatim(gateway, f"/?{query}", list(headers.items()))
        assert status == 200, query
        assert query.partition("&")[0] in seen["path"]
    for query in ("role=", "audience=api", "audience=api&role=admin", "allow_preflight=true"):
        assert send(f"{gateway}/admin?{query}", headers).status_code == 403, query
        assert send(f"{gateway}/admin?{query}", PREFLIGHT, "OPTIONS").status_code == 401, query


def test_a_true_preflight_passes_where_that_is_allowed_and_nothing_else_does(
    authority: Authority, gateway: str
) -> None:
    url = f"{gateway}/documents/1"
    assert identity(body_of(send(url, PREFLIGHT | FORGED, "OPTIONS"))) == []

    for lacking in PREFLIGHT:
        assert send(url, {name: PREFLIGHT[name] for name in PREFLIGHT if name != lacking}, "OPTIONS").status_code == 401
    for method in ("GET", "POST", "DELETE"):
        for names in ([], ["X-Forwarded-Method"], ["X-Original-Method"], ["X-Forwarded-Method", "X-Original-Method"]):
            claimed = dict.fromkeys(names, "OPTIONS")
            assert send(url, PREFLIGHT | claimed, method).status_code == 401
            assert send(url, PREFLIGHT | claimed | {"Connection": "X-Forwarded-Method"}, method).status_code == 401
    assert send(gateway, PREFLIGHT | {"X-Quorate-Allow-Preflight": "true"}, "OPTIONS").status_code == 401


def test_a_websocket_is_asked_about_and_can_still_be_opened(roleless: Json, gateways: dict[str, str]) -> None:
    upgrade = {"Connection": "keep-alive, Upgrade", "Upgrade": "websocket"}

    for name in set(gateways) - {"nginx"}:
        assert send(gateways[name], upgrade).status_code == 401
        seen = dict(body_of(send(gateways[name], upgrade | bearer(roleless)))["headers"])
        assert (seen["Connection"], seen["Upgrade"], seen["X-Auth-Subject"]) == (
            "Upgrade",
            "websocket",
            roleless["user"],
        )


def test_the_cookie_serves_only_the_apis_own_origin(authority: Authority, gateway: str) -> None:
    cookie = {"Cookie": f"theme=dark; quorate_access={authority.open_session()['access_token']}"}
    elsewhere = {"Origin": "https://elsewhere.example", "X-Forwarded-Host": "elsewhere.example"}

    assert send(gateway, cookie | {"Sec-Fetch-Site": "same-origin"}, "POST").status_code == 200
    assert send(gateway, cookie | {"Origin": gateway}, "POST").status_code == 200
    assert send(gateway, cookie | {"Sec-Fetch-Site": "cross-site"}, "POST").status_code == 403
    assert send(gateway, cookie | elsewhere, "POST").status_code == 403


def test_each_outlives_a_node_and_denies_without_the_cluster(authority: Authority, gateways: dict[str, str]) -> None:
    headers = bearer(authority.open_session())

    def statuses(gateway: str) -> set[int]:
        return {send(gateway, headers, "POST").status_code for _ in range(6)}

    leader = authority.leader()
    authority.kill(next(node for node in authority.nodes if node is not leader))
    assert {name: statuses(gateway) for name, gateway in gateways.items()} == {name: {200} for name in gateways}

    authority.kill(*authority.nodes)
    for name, gateway in gateways.items():
        assert statuses(gateway) <= {502, 503}, name
    reply = send(gateways["nginx"], headers)
    assert (reply.status_code, reply.headers["Retry-After"]) == (503, "1")

    authority.restart_the_dead()
    wait_until(lambda: all(statuses(gateway) == {200} for gateway in gateways.values()), "every gateway to recover")
