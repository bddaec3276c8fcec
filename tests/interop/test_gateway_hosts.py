"""The examples for web applications with other options: no cookie_domain, and an API on the same hosts."""

from collections.abc import Iterator

import pytest

from authority import TENANT, Authority, bearer
from balanced import add_person
from cluster import body_of
from gateways import PREFLIGHT, Echo, gateways_before, identity, send, verbatim
from surfer import Surfer
from web import serving

OPTIONS = {"&cookie_domain=example.localhost": "&audience=api&allow_preflight=true"}


@pytest.fixture(scope="module")
def ports(lasting_balanced: Authority, tmp_path_factory: pytest.TempPathFactory) -> Iterator[dict[str, str]]:
    folder = tmp_path_factory.mktemp("gateways")
    with serving(Echo) as behind, gateways_before(behind, "web", lasting_balanced, folder, OPTIONS) as addresses:
        ports = {name: address.partition(":")[2] for name, address in addresses.items()}
        hosts = [f"{name}.example.localhost:{port}" for name in ("wiki", "ops") for port in ports.values()]
        uris = [f"http://{host}/_quorate/callback" for host in hosts]
        lasting_balanced.administer("PATCH", f"{TENANT}/clients/intranet", {"redirect_uris": uris})
        yield ports


@pytest.fixture(params=["nginx", "caddy-2.11.1", "traefik-3.7.1"])
def port(ports: dict[str, str], request: pytest.FixtureRequest) -> str:
    return ports[request.param]


def test_one_hosts_cookie_is_worthless_at_the_other(balanced: Authority, port: str) -> None:
    gateway, wiki, ops = f"127.0.0.1:{port}", f"wiki.example.localhost:{port}", f"ops.example.localhost:{port}"
    surfer = Surfer()
    body_of(surfer.sign_in(f"http://{wiki}", add_person(balanced, "ops").email))
    cookie = ("Cookie", f"quorate_app_intranet={surfer.cookies['quorate_app_intranet']}")

    assert verbatim(gateway, "/", [("Host", wiki), cookie])[0] == 200
    assert verbatim(gateway, "/", [("Host", ops), cookie])[0] == 401
    # A gateway routes by the host in the request line, whatever the header says.
    assert verbatim(gateway, f"http://{ops}/", [("Host", wiki), cookie])[0] == 401
    assert surfer.open(f"http://{ops}").json()["path"] == "/"


def test_a_bearer_token_and_a_preflight_pass_where_the_options_say_so(balanced: Authority, port: str) -> None:
    gateway, host = f"http://127.0.0.1:{port}", {"Host": f"wiki.example.localhost:{port}"}

    assert ("subject", "ada") in identity(body_of(send(gateway, host | bearer(balanced.open_session("ada")))))
    assert identity(body_of(send(gateway, host | PREFLIGHT, "OPTIONS"))) == []
    assert send(gateway, host, "OPTIONS").status_code == 401
