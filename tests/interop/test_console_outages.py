"""What the console says when nodes fail, replies are lost and backups break."""

import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest
import requests
from playwright.sync_api import Route, expect

from authority import Authority, authority_in, health
from cluster import OPERATOR_PASSWORD, PATIENCE_S, Node
from console import Console
from deployment import ADA, PASSWORD

# Well short of the 30 s for which the console waits for a reply.
SOON_MS = 15_000


@pytest.fixture
def cluster(binary: Path, tmp_path: Path) -> Iterator[Authority]:
    with authority_in(binary, tmp_path, {"quorum-timeout": "2s"}) as started:
        yield started


@pytest.fixture(scope="module")
def store(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return tmp_path_factory.mktemp("store")


@pytest.fixture(scope="module")
def alone(binary: Path, store: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Authority]:
    settings = {"backup-to": store / "backups", "region": "eu-west"}
    with authority_in(binary, tmp_path_factory.mktemp("alone"), settings, ["n1"]) as started:
        yield started


@contextmanager
def frozen(*nodes: Node) -> Iterator[None]:
    for node in nodes:
        node.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for node in nodes:
            node.process.send_signal(signal.SIGCONT)


def lose_the_reply(route: Route) -> None:
    route.fetch()
    route.abort()


def answer_503(route: Route) -> None:
    route.fetch()
    route.fulfill(status=503, json={"code": "outcome_unknown", "detail": "the cluster did not confirm the write"})


def test_after_a_write_whose_outcome_is_unknown_the_page_says_so_and_reads_again(
    console: Console, alone: Authority
) -> None:
    page = console.page
    console.as_operator(alone.issuer)
    console.go("Keys")
    page.route("**/keys/rotate", lose_the_reply)
    console.press("Rotate")
    console.press("Rotate")
    expect(console.dialog.get_by_role("alert")).to_contain_text("The outcome is unknown")
    expect(console.row("retired")).to_have_count(1)
    console.press("Cancel")
    console.sees("unknown-outcome", "The outcome of a change was unknown")

    console.go("Tenants")
    expect(page.get_by_text("The outcome of a change")).to_have_count(0)
    page.route("**/tenants/default", answer_503, times=1)
    console.press("Edit default")
    console.submit({"Name": "Renamed"}, "Save")
    expect(console.row("Renamed")).to_be_visible()
    console.press("Save")
    expect(console.dialog).to_have_count(0)
    expect(page.get_by_role("button", name="Edit default")).to_be_focused()


def test_a_frozen_node_soon_stops_looking_healthy(console: Console, cluster: Authority) -> None:
    leader, page = cluster.leader(), console.page
    here = next(node for node in cluster.nodes if node is not leader)
    console.as_operator(here.url)
    healthy, row = page.get_by_text("healthy", exact=True), console.row(health(leader)["node"])
    expect(healthy).to_have_count(3)

    with frozen(here):
        expect(healthy).to_have_count(0, timeout=SOON_MS)
        expect(page.get_by_text("This node does not answer.")).to_be_visible(timeout=SOON_MS)
    expect(healthy).to_have_count(3)
    with frozen(leader):
        expect(row).to_contain_text("no answer", timeout=SOON_MS)


def test_without_a_quorum_the_page_names_the_nodes_that_are_down_and_a_list_recovers(
    console: Console, cluster: Authority
) -> None:
    page = console.page
    console.as_operator(cluster.issuer)
    expect(page.get_by_text("3 of 3")).to_be_visible()
    with frozen(*cluster.nodes[1:]):
        expect(page.locator("[data-label=Health]")).to_have_text(["reachable", "no answer", "no answer"])
        console.sees("nodes-down", "It cannot reach n2 and n3.")
        with frozen(cluster.nodes[0]):
            expect(page.locator("[data-label=Health]")).to_have_text(["unknown"] * 3, timeout=SOON_MS)
        assert "n3" not in requests.get(f"{cluster.issuer}/console/members", timeout=PATIENCE_S).text
        console.go("Operators")
        expect(page.get_by_role("button", name="Try again")).to_be_visible()
    expect(console.row("admin")).to_be_visible()
    expect(page.get_by_role("alert")).to_have_count(0)


def test_signing_out_without_a_quorum_says_that_it_is_not_done_until_it_is(
    console: Console, cluster: Authority
) -> None:
    cluster.add_user(email=ADA, password=PASSWORD, roles=["admin"])
    console.visitor.open(f"{cluster.issuer}/console")
    expect(console.page.get_by_label("Username")).to_be_visible()
    admin = console.another_tab()
    admin.as_user(cluster.issuer, "default")
    console.submit({"Username": "admin", "Password": OPERATOR_PASSWORD}, "Sign in")
    expect(console.page.locator("h1")).to_have_text("Cluster")
    with frozen(*cluster.nodes[1:]):
        for tab in (console, admin):
            tab.press("Sign out")
        expect(admin.page.get_by_role("alert").filter(has_text="You are not signed out yet")).to_be_visible()
        console.page.reload()
        console.sees("not-signed-out", "You are not signed out yet")
    expect(admin.page.get_by_text("not signed out")).to_have_count(0)
    expect(console.page.get_by_text("not signed out")).to_have_count(0)
    console.page.reload()
    expect(console.page.locator("h1")).to_have_text("Sign in to Quorate")
    assert len(cluster.administer("GET", "/v1/admin/sessions")["items"]) == 1


def test_a_tenants_admin_is_told_of_an_outage_in_plain_words(console: Console, cluster: Authority) -> None:
    cluster.add_user(email=ADA, password=PASSWORD, roles=["admin"])
    console.as_user(cluster.issuer, "default")
    with frozen(*cluster.nodes[1:]):
        expect(console.page.get_by_text("The service is not available just now")).to_be_visible()
        console.go("Users")
        expect(console.page.get_by_text("cannot do that just now")).to_be_visible()
        assert not re.search("leader|majority|quorum", console.visitor.text)


def test_a_download_that_ends_halfway_says_so_and_saves_nothing(console: Console, alone: Authority) -> None:
    def cut_short(route: Route) -> None:
        whole = route.fetch().body()
        route.fulfill(body=whole[: len(whole) // 2])

    saved: list[object] = []
    console.page.on("download", lambda download: saved.append(download))
    console.page.route("**/admin/backup", cut_short)
    console.as_operator(alone.issuer)
    console.go("Backup")
    console.press("Take a backup")
    console.press("Download")
    console.sees("backup-cut-short", "The backup failed, and nothing was saved.")
    assert saved == []


def test_a_backup_is_stored_on_request_and_one_that_fails_says_so(
    console: Console, alone: Authority, store: Path
) -> None:
    console.as_operator(alone.issuer)
    console.go("Backup")
    expect(console.row("", "Stored backups")).to_have_count(1)
    console.do("Back up now")
    expect(console.row("", "Stored backups")).to_have_count(2)
    console.sees("backup-schedule", "Last good")

    (store / "backups").rename(store / "away")
    (store / "backups").write_text("not a folder")
    alone.administer("POST", "/v1/admin/backups")
    console.sees("backup-failed", "The last backup failed")
    console.go("Cluster")
    expect(console.page.get_by_role("alert")).to_contain_text("The last backup failed")


def test_a_region_is_preferred(console: Console, alone: Authority) -> None:
    console.as_operator(alone.issuer)
    console.do("Change", "the preferred region, now none", {"Region": "eu-west"}, then="Save")
    console.sees("region", "The leader is there.")
    assert alone.administer("GET", "/v1/admin/cluster")["preferred_region"] == "eu-west"
