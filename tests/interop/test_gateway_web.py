"""Web applications with no sign-in of their own, behind the gateways' examples with nothing changed but the ports."""

from collections.abc import Iterator
from dataclasses import dataclass

import pytest
import requests

from authority import Authority, bearer
from balanced import Person, add_person
from cluster import Json, body_of, wait_until
from deployment import PASSWORD
from gateways import FORGED, GATEWAYS, IDENTITY, Echo, gateways_before, identity
from surfer import Surfer, asks_to_sign_in
from visitor import Visitor
from web import serving

COOKIE = "quorate_app_intranet"
DEEP_LINK = "/notes/caf%C3%A9%20g?line=4&role=x&next=%2Fa%3Fb%26c"

# Where Caddy's versions differ: in the headers that they copy.
every_version = pytest.mark.parametrize("site", GATEWAYS, indirect=True)


@dataclass(frozen=True)
class Site:
    wiki: str
    ops: str


@pytest.fixture(scope="module")
def sites(lasting_balanced: Authority, tmp_path_factory: pytest.TempPathFactory) -> Iterator[dict[str, Site]]:
    lasting_balanced.restart_the_dead()
    folder = tmp_path_factory.mktemp("gateways")
    with serving(Echo) as application, gateways_before(application, "web", lasting_balanced, folder) as addresses:
        ports = {name: address.partition(":")[2] for name, address in addresses.items()}
        yield {
            name: Site(f"http://wiki.example.localhost:{port}", f"http://ops.example.localhost:{port}")
            for name, port in ports.items()
        }


@pytest.fixture(params=["nginx", "caddy-2.11.1", "traefik-3.7.1"])
def site(sites: dict[str, Site], request: pytest.FixtureRequest) -> Site:
    return sites[request.param]


def signed_in(site: Site, person: Person) -> Surfer:
    surfer = Surfer()
    assert who(surfer.sign_in(site.wiki, person.email))["subject"] == person.id
    return surfer


def who(seen: requests.Response | Json) -> dict[str, str]:
    return dict(identity(body_of(seen) if isinstance(seen, requests.Response) else seen))


def statuses(surfer: Surfer, url: str) -> set[int]:
    """A gateway asks the nodes in turn, so these reach all of them."""
    return {surfer.fetch(url).status_code for _ in range(3)}


def test_in_a_browser_one_sign_in_serves_both_hosts_until_the_sign_out(
    balanced: Authority, site: Site, visitor: Visitor
) -> None:
    person = add_person(balanced, "ops")
    visitor.open(site.ops + DEEP_LINK)
    visitor.sign_in(person.email)
    assert (visitor.page.url, visitor.json["path"]) == (site.ops + DEEP_LINK, DEEP_LINK)
    assert (who(visitor.json)["subject"], who(visitor.json)["groups"]) == (person.id, "ops")
    assert visitor.fetch("/notes", method="POST", body="Note G")["body"]["body"] == "Note G"
    assert COOKIE not in visitor.page.evaluate("document.cookie")

    visitor.open(site.wiki)
    assert who(visitor.json)["subject"] == person.id

    visitor.open(f"{site.wiki}/_quorate/logout")
    visitor.sees("sign-out", "button")
    visitor.enter()
    visitor.open(site.ops)
    visitor.sees("sign-in", "input[name=password]")


def test_only_a_navigation_is_sent_to_sign_in(balanced: Authority, site: Site) -> None:
    surfer = Surfer()
    for headers in ({}, FORGED, {"Cookie": f"{COOKIE}=nonsense"}, bearer(balanced.open_session())):
        reply = surfer.open(site.wiki, headers, follow=False)
        assert reply.status_code == 303
        assert reply.headers["Location"].startswith(f"{balanced.issuer}/oauth/authorize?")
        assert surfer.fetch(site.wiki, headers).status_code == 401
    assert surfer.fetch(site.wiki, {"Sec-Fetch-Mode": "navigate"}, "POST").status_code == 401
    for path in ("/_quorate/callback?code=a&state=b", "/_quorate/logout"):
        assert surfer.fetch(site.wiki + path).status_code == 401


def test_a_caller_cannot_choose_where_a_sign_in_ends(balanced: Authority, site: Site) -> None:
    surfer, person = Surfer(), add_person(balanced)
    claimed = {"X-Forwarded-Host": "evil.example.localhost", "X-Forwarded-Uri": "/evil", "X-Forwarded-Proto": "https"}
    path = "//evil.localhost/a"

    form = surfer.open(site.wiki + path, claimed | {"X-Original-URI": "/evil"})
    page = surfer.submit(form, identity=person.email, password=PASSWORD)
    assert page.url.startswith(f"{site.wiki}/")
    assert body_of(page)["path"].endswith("/evil.localhost/a")


def test_two_tabs_can_sign_in_at_once(balanced: Authority, site: Site) -> None:
    surfer, person = Surfer(), add_person(balanced)
    forms = {path: surfer.open(site.wiki + path) for path in ("/first", "/second")}

    for path, form in forms.items():
        assert body_of(surfer.submit(form, identity=person.email, password=PASSWORD))["path"] == path


def test_the_cookie_serves_both_hosts_and_many_requests_at_once(balanced: Authority, site: Site) -> None:
    person = add_person(balanced, "ops")
    surfer = signed_in(site, person)

    for url in (site.ops, site.wiki):
        replies = surfer.fetch_at_once(url, 12)
        assert [who(reply)["subject"] for reply in replies] == [person.id] * 12
        assert [reply for reply in replies if "Set-Cookie" in reply.headers] == []


def test_a_change_of_groups_counts_on_the_very_next_request(balanced: Authority, site: Site) -> None:
    person = add_person(balanced, "ops")
    surfer = signed_in(site, person)
    assert statuses(surfer, site.ops) == {200}

    person.change(groups=["poets"])
    assert statuses(surfer, f"{site.ops}/?group=poets") == {403}
    page = surfer.open(site.ops)
    assert (page.status_code, page.headers["Content-Type"].partition(";")[0]) == (403, "text/html")
    assert who(surfer.fetch(site.wiki))["groups"] == "poets"


@every_version
def test_a_long_address_and_many_groups_fit_and_too_many_are_said_to_be_left_out(
    balanced: Authority, site: Site
) -> None:
    groups = ["ops", *(f"{index:03}".ljust(100, "g") for index in range(90))]
    surfer, person, path = Surfer(), add_person(balanced, *groups[:78]), "/?q=" + "a" * 1200
    seen = body_of(surfer.sign_in(site.ops + path, person.email))
    assert (seen["path"], set(who(seen)["groups"].split(","))) == (path, set(groups[:78]))
    assert "groups-omitted" not in who(seen)

    person.change(groups=groups)
    told = who(surfer.fetch(site.ops, FORGED))
    assert (told.get("groups"), told["groups-omitted"]) == (None, "true")


def test_a_revocation_or_a_lock_counts_on_the_very_next_request(balanced: Authority, site: Site) -> None:
    person = add_person(balanced)

    for end in (person.revoke_sessions, person.lock):
        surfer = signed_in(site, person)
        assert statuses(surfer, site.wiki) == {200}
        end()
        assert statuses(surfer, site.wiki) == {401}
        assert asks_to_sign_in(surfer.open(site.wiki))


def test_a_copy_of_the_cookie_is_worthless_after_the_sign_out(balanced: Authority, site: Site) -> None:
    surfer = signed_in(site, add_person(balanced))
    copy = {"Cookie": f"{COOKIE}={surfer.cookies[COOKIE]}"}
    assert Surfer().fetch(site.wiki, copy).status_code == 200

    assert surfer.open(f"{site.wiki}/_quorate/logout").url.startswith(f"{balanced.issuer}/oauth/logout")
    assert COOKIE not in surfer.cookies
    assert Surfer().fetch(site.wiki, copy).status_code == 401


@every_version
def test_a_caller_can_neither_forge_an_identity_nor_act_from_another_site(balanced: Authority, site: Site) -> None:
    person = add_person(balanced)
    surfer = signed_in(site, person)
    true = identity(body_of(surfer.fetch(site.wiki)))
    assert {name for name, _ in true}.isdisjoint({"roles", "groups", "groups-omitted"})

    for headers in (FORGED, {"Connection": ", ".join(["close", *(f"X-Auth-{name}" for name in IDENTITY)])}):
        assert identity(body_of(surfer.fetch(site.wiki, headers))) == true
    assert surfer.fetch(site.ops, {"X-Auth-Groups": "ops", "X-Forwarded-Host": site.wiki[7:]}).status_code == 403
    assert surfer.fetch(site.wiki, {"Origin": site.ops, "Sec-Fetch-Site": "same-site"}, "POST").status_code == 200
    elsewhere = {"Origin": "https://elsewhere.example", "Sec-Fetch-Site": "cross-site"}
    assert surfer.fetch(site.wiki, elsewhere, "POST").status_code == 403


def test_a_link_from_another_site_leads_to_the_page(balanced: Authority, site: Site) -> None:
    person = add_person(balanced)
    assert who(signed_in(site, person).open(site.wiki, {"Sec-Fetch-Site": "cross-site"}))["subject"] == person.id


def test_people_sign_in_with_a_node_down_and_stay_so_through_an_outage(
    balanced: Authority, sites: dict[str, Site]
) -> None:
    person = add_person(balanced)
    leader = balanced.leader()
    balanced.kill(next(node for node in balanced.nodes if node is not leader))
    visits = [(signed_in(site, person), site.wiki) for site in sites.values()]
    assert [statuses(*visit) for visit in visits] == [{200}] * len(sites)

    balanced.kill(*balanced.nodes)
    for surfer, url in visits:
        assert surfer.open(url).status_code in (502, 503)

    balanced.restart_the_dead()
    wait_until(lambda: all(statuses(*visit) == {200} for visit in visits), "every gateway to recover")
