"""oauth2-proxy and Apache's mod_auth_openidc sign people in at a load balancer before three nodes."""

import json
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event

import pytest

from authority import TENANT, Authority
from balanced import Person, add_person
from cluster import Json, body_of, wait_until
from gateways import EXAMPLES, Echo, identity, spellings
from sign_in_proxies import REFRESH_S, TOKEN_TTL_S, Proxy, apache, oauth2_proxy
from surfer import Surfer, asks_to_sign_in
from visitor import Visitor
from web import round_robin, serving

# Both count in whole seconds.
ROUNDING_S = 1


@pytest.fixture(scope="module")
def proxies(lasting_balanced: Authority, tmp_path_factory: pytest.TempPathFactory) -> Iterator[dict[str, Proxy]]:
    lasting_balanced.restart_the_dead()
    folder = tmp_path_factory.mktemp("proxies")
    with (
        serving(Echo) as application,
        oauth2_proxy(application, lasting_balanced, folder) as first,
        apache(application, lasting_balanced, folder) as second,
    ):
        yield {"oauth2-proxy": first, "apache": second}


@pytest.fixture(params=["oauth2-proxy", "apache"])
def proxy(proxies: dict[str, Proxy], request: pytest.FixtureRequest) -> Proxy:
    return proxies[request.param]


def signed_in(proxy: Proxy, person: Person) -> Surfer:
    surfer = Surfer()
    assert claims(proxy, body_of(surfer.sign_in(proxy.url, person.email)))[proxy.subject] == person.id
    return surfer


def claims(proxy: Proxy, seen: Json) -> dict[str, str]:
    return dict(identity(seen, proxy.prefix.lower()))


def shut_out(proxy: Proxy, surfer: Surfer, within_s: float) -> None:
    """Fails if a request that starts later than that is let in, however slow the machine is."""
    deadline = time.monotonic() + within_s + ROUNDING_S

    def refused() -> bool:
        late = time.monotonic() > deadline
        status = surfer.fetch(proxy.url).status_code
        assert status in (302, 401, 403) or (status == 200 and not late), f"{status}, and late: {late}"
        return status != 200

    wait_until(refused, "a refusal")


def wait_for_logouts(authority: Authority) -> None:
    """Apache is left alone meanwhile: a request that it has under way can store again a session that a logout ended."""
    wait_until(lambda: not authority.administer("GET", f"{TENANT}/clients/apache")["logouts"]["pending"], "the logouts")


@contextmanager
def changed_client(authority: Authority, client: str, **fields: object) -> Iterator[None]:
    path = f"{TENANT}/clients/{client}"
    before = authority.administer("GET", path)
    authority.administer("PATCH", path, fields)
    try:
        yield
    finally:
        authority.administer("PATCH", path, {name: before[name] for name in fields})


def test_a_member_of_the_group_comes_back_to_the_deep_link(balanced: Authority, proxy: Proxy, visitor: Visitor) -> None:
    person = add_person(balanced, "poets", "staff")
    visitor.open(f"{proxy.url}/notes/g?line=4&role=x")
    visitor.sign_in(person.email)

    assert visitor.json["path"] == "/notes/g?line=4&role=x"
    seen = claims(proxy, visitor.json)
    assert (seen[proxy.subject], seen["email"], seen["groups"]) == (person.id, person.email, "poets,staff")


def test_the_user_that_the_examples_make_is_admitted(balanced: Authority, proxy: Proxy) -> None:
    (made,) = re.findall(r"^admin \$TENANT/users -d '(.*)'$", (EXAMPLES / "README.md").read_text(), re.MULTILINE)
    ada, surfer = json.loads(made), Surfer()
    balanced.add_user(**ada)
    try:
        page = surfer.submit(surfer.open(proxy.url), identity=ada["email"], password=ada["password"])
        assert claims(proxy, body_of(page))[proxy.subject] == ada["id"]
    finally:
        balanced.administer("DELETE", f"{TENANT}/users/{ada['id']}")


def test_anyone_else_is_denied(balanced: Authority, proxy: Proxy) -> None:
    surfer = Surfer()
    forged = {f"{proxy.prefix}{proxy.subject}": "ada", f"{proxy.prefix}groups": "staff"}
    assert asks_to_sign_in(surfer.open(proxy.url, forged))

    assert surfer.sign_in(proxy.url, add_person(balanced, "poets").email).status_code in (401, 403)
    assert surfer.fetch(proxy.url, forged).status_code in (401, 403)


def test_the_application_never_sees_a_callers_own_identity(balanced: Authority, proxy: Proxy) -> None:
    person = add_person(balanced, "staff")
    surfer = signed_in(proxy, person)
    names = [proxy.prefix + name for name in (proxy.subject, "Email", "Groups", "Preferred-Username")]
    if proxy.subject == "sub":
        names.append("X-Auth-Actor")
    # oauth2-proxy passes on a name with dots, as the manual warns.
    forged = {one: "mine" for name in names for one in spellings(name) if "." not in one or proxy.subject == "sub"}

    seen = identity(body_of(surfer.fetch(proxy.url, forged)), proxy.prefix.lower())
    assert {(proxy.subject, person.id), ("groups", "staff")} <= set(seen)
    assert [name for name, value in seen if "mine" in value] == []


def test_a_caller_cannot_have_apache_drop_an_identity_header(balanced: Authority, proxies: dict[str, Proxy]) -> None:
    proxy = proxies["apache"]
    reply = signed_in(proxy, add_person(balanced, "staff")).fetch(proxy.url, {"Connection": "close, x-auth-groups"})
    assert claims(proxy, body_of(reply))["groups"] == "staff"


def test_whoever_is_taken_out_of_the_group_is_out_at_the_next_refresh(balanced: Authority, proxy: Proxy) -> None:
    people = [add_person(balanced, "staff"), add_person(balanced, "poets", "staff")]
    surfers = [signed_in(proxy, person) for person in people]

    people[0].change(groups=[])
    people[1].change(groups=["poets"])
    for surfer in surfers:
        shut_out(proxy, surfer, REFRESH_S)


def test_a_removal_counts_for_someone_whose_groups_fill_a_token(balanced: Authority, proxy: Proxy) -> None:
    others = [[f"{n:08}-1f6c-4a52-9d3e-7b0c5a8e2f41" for n in range(count)] for count in (110, 199)]
    people = [add_person(balanced, "staff", *groups) for groups in others]
    surfers = [signed_in(proxy, person) for person in people]

    for person, groups, surfer in zip(people, others, surfers, strict=True):
        assert surfer.fetch(proxy.url).status_code == 200
        person.change(groups=groups)
        shut_out(proxy, surfer, REFRESH_S)


def test_oauth2_proxy_keeps_an_ended_session_no_longer_than_its_token(
    balanced: Authority, proxies: dict[str, Proxy]
) -> None:
    proxy = proxies["oauth2-proxy"]
    locked, revoked = people = [add_person(balanced, "staff") for _ in range(2)]
    surfers = [signed_in(proxy, person) for person in people]

    locked.lock()
    revoked.revoke_sessions()
    for surfer in surfers:
        shut_out(proxy, surfer, TOKEN_TTL_S)
        assert asks_to_sign_in(surfer.open(proxy.url))


def test_apache_is_told_when_a_session_ends(balanced: Authority, proxies: dict[str, Proxy]) -> None:
    proxy = proxies["apache"]
    locked, revoked, other = people = [add_person(balanced, "staff") for _ in range(3)]
    # So long that no refresh can be what tells it.
    with changed_client(balanced, "apache", access_token_ttl=3600):
        *ended, kept = [signed_in(proxy, person) for person in people]

    locked.lock()
    revoked.revoke_sessions()
    wait_for_logouts(balanced)
    for surfer in ended:
        assert surfer.fetch(proxy.url).status_code == 401
        assert asks_to_sign_in(surfer.open(proxy.url))
    assert claims(proxy, body_of(kept.fetch(proxy.url)))["sub"] == other.id


def test_apache_finds_out_at_the_next_refresh_if_it_is_not_told(balanced: Authority, proxies: dict[str, Proxy]) -> None:
    proxy, person = proxies["apache"], add_person(balanced, "staff")
    with changed_client(balanced, "apache", backchannel_logout_uri=None):
        surfer = signed_in(proxy, person)
        person.lock()
        shut_out(proxy, surfer, REFRESH_S)


def test_a_new_leader_tells_apache_what_the_old_one_could_not(balanced: Authority, proxies: dict[str, Proxy]) -> None:
    proxy, person = proxies["apache"], add_person(balanced, "staff")
    tried, mended = Event(), Event()

    class Link(round_robin([proxy.url.replace("http://localhost", "127.0.0.1")])):  # type: ignore[misc]
        def do_POST(self) -> None:
            if mended.is_set():
                self.forward()
            else:
                self.rfile.read(int(self.headers["Content-Length"]))
                self.reply(503, [], b"")
                tried.set()

    with serving(Link) as link:
        uri = f"{link}/oidc/callback?logout=backchannel"
        with changed_client(balanced, "apache", access_token_ttl=3600, backchannel_logout_uri=uri):
            surfer = signed_in(proxy, person)
            person.lock()
            wait_until(tried.is_set, "the first try")
            balanced.kill(balanced.leader())
            assert surfer.fetch(proxy.url).status_code == 200

            mended.set()
            wait_for_logouts(balanced)
            assert surfer.fetch(proxy.url).status_code == 401


def test_with_a_node_down_requests_that_refresh_at_once_sign_nobody_out(balanced: Authority, proxy: Proxy) -> None:
    leader = balanced.leader()
    balanced.kill(next(node for node in balanced.nodes if node is not leader))
    person = add_person(balanced, "staff")
    surfer = signed_in(proxy, person)

    # Only a refresh can bring the new group, and the second shows that the first left the session whole.
    for group in ("poets", "engineers"):
        person.change(groups=[group, "staff"])

        def all_have_it(group: str = group) -> bool:
            replies = surfer.fetch_at_once(proxy.url, 8)
            assert [reply.status_code for reply in replies] == [200] * 8
            return all(claims(proxy, reply.json())["groups"] == f"{group},staff" for reply in replies)

        wait_until(all_have_it, "a refresh")
