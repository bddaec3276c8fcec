"""What the tests of a file share: a bare cluster, a deployment for people to sign in to, and a cluster behind APIs.

Tests share no token, and in the deployment no tenant, so their order is free. No cluster outlasts its file, since
idle nodes take the processor from other tests.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import pytest
from playwright.sync_api import Browser

from authority import Authority, authority_in
from balanced import balanced_authority_in
from certificate import write_certificate
from cluster import OPERATOR_PASSWORD, Json, Node, running
from console import Console, at_console
from deployment import Deployment, Tenant, deployed
from inbox import Inbox, receiving
from visitor import Visitor, chromium, visiting
from web import BlankPage, serving


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--screenshots", type=Path, help="a folder for pictures of each page, at each size and theme")


@pytest.fixture(scope="session")
def binary() -> Iterator[Path]:
    path = os.environ.get("QUORATE_BINARY") or pytest.fail("QUORATE_BINARY is not set; use tests/interop/run")
    with pytest.MonkeyPatch.context() as patch:
        # Both requests and urllib, which PyJWT uses, prefer the lower-case name.
        patch.setenv("no_proxy", "*")
        yield Path(path)


@pytest.fixture(scope="module")
def nodes(binary: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[list[Node]]:
    with running(binary, tmp_path_factory.mktemp("cluster")) as started:
        yield started


@pytest.fixture(scope="module")
def operator(nodes: list[Node]) -> str:
    return str(nodes[0].post("/v1/admin/login", {"username": "admin", "password": OPERATOR_PASSWORD})["session_token"])


@pytest.fixture(scope="module")
def app(nodes: list[Node], operator: str) -> tuple[str, str]:
    """The id and secret of a client that may use every grant and open sessions."""
    rights = {"grant_types": ["client_credentials", "refresh_token"], "permissions": ["sessions"]}
    return _register(nodes[1], operator, "app", {**rights, "scopes": ["read", "write"], "audiences": ["api"]})


@pytest.fixture(scope="module")
def billing(nodes: list[Node], operator: str) -> tuple[str, str]:
    """The id and secret of a service that `app` calls."""
    return _register(nodes[2], operator, "billing", {"grant_types": ["client_credentials"]})


@pytest.fixture
def session(nodes: list[Node], app: tuple[str, str]) -> Json:
    """The tokens of a new session of the subject `ada`."""
    return nodes[1].post("/v1/sessions", {"subject": "ada", "claims": {"name": "Ada Lovelace ✓"}}, auth=app)


@pytest.fixture(scope="session")
def certificate(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Path]:
    """What every server of the deployment presents, and what requests and Node.js trust."""
    path = write_certificate(tmp_path_factory.mktemp("certificate"), "loopback")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("REQUESTS_CA_BUNDLE", str(path))
        patch.setenv("NODE_EXTRA_CA_CERTS", str(path))
        yield path


@pytest.fixture(scope="session")
def inbox(certificate: Path) -> Iterator[Inbox]:
    with receiving("starttls", certificate) as started:
        yield started


@pytest.fixture(scope="module")
def deployment(
    binary: Path, certificate: Path, inbox: Inbox, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Deployment]:
    settings = {**inbox.settings, "outbound-allow": "127.0.0.1/32"}
    with deployed(binary, tmp_path_factory.mktemp("deployment"), settings, certificate) as started:
        yield started


@pytest.fixture
def tenant(deployment: Deployment) -> Tenant:
    return deployment.add_tenant("Analytical Engines")


@pytest.fixture(scope="session")
def application() -> Iterator[str]:
    """The origin of a client's pages. To a browser, it is another site than the issuer."""
    with serving(BlankPage) as origin:
        yield origin.replace("127.0.0.1", "localhost")


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    """Not for the whole run: Playwright keeps an event loop running on this thread, beside which no other can."""
    with chromium() as started:
        yield started


@pytest.fixture
def visitor(browser: Browser, request: pytest.FixtureRequest) -> Iterator[Visitor]:
    with visiting(browser, request.config.getoption("--screenshots")) as started:
        yield started


@pytest.fixture
def console(visitor: Visitor) -> Iterator[Console]:
    with at_console(visitor) as started:
        yield started


@pytest.fixture(scope="module")
def lasting_authority(binary: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Authority]:
    with authority_in(binary, tmp_path_factory.mktemp("authority"), {"outbound-allow": "127.0.0.1/32"}) as started:
        yield started


@pytest.fixture
def authority(lasting_authority: Authority) -> Authority:
    """With every node up, whichever an earlier test killed."""
    lasting_authority.restart_the_dead()
    return lasting_authority


@pytest.fixture(scope="module")
def lasting_balanced(binary: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Authority]:
    with balanced_authority_in(binary, tmp_path_factory.mktemp("balanced")) as started:
        yield started


@pytest.fixture
def balanced(lasting_balanced: Authority) -> Authority:
    """An authority whose issuer outlives any one node, with every node up."""
    lasting_balanced.restart_the_dead()
    return lasting_balanced


def _register(node: Node, operator: str, name: str, fields: Json) -> tuple[str, str]:
    client = node.post("/v1/tenants/default/clients", {"name": name, "client_id": name, **fields}, bearer=operator)
    return client["client_id"], client["client_secret"]
