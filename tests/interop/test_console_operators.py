"""The console's pages for operators, in Chromium, on three nodes of their own."""

import json
import shlex
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
import requests
from playwright.sync_api import expect
from websockets.headers import build_authorization_basic
from websockets.sync.client import connect

from authority import AUDIENCE, Authority, authority_in, health
from cluster import PATIENCE_S, Json, Node, reserved_address, wait_until
from console import Console
from deployment import PASSWORD

OPERATOR = "olive"


@pytest.fixture
def cluster(binary: Path, tmp_path: Path) -> Iterator[Authority]:
    """With a second super, whose acts the audit trail tells from the test's own."""
    with authority_in(binary, tmp_path) as started:
        started.administer("POST", "/v1/admin/operators", {"username": OPERATOR, "password": PASSWORD})
        started.administer("POST", f"/v1/admin/operators/{OPERATOR}/promote")
        yield started


def name_of(node: Node) -> str:
    return str(health(node)["node"])


def test_the_open_page_follows_a_leaders_death_a_lost_quorum_and_the_return(
    console: Console, cluster: Authority
) -> None:
    leader = cluster.leader()
    here, third = (node for node in cluster.nodes if node is not leader)
    dead, page = name_of(leader), console.page
    cluster.open_session()
    console.as_operator(here.url, OPERATOR, PASSWORD)
    expect(console.row(dead).locator("[data-label=Role]")).to_have_text("leader")
    expect(page.locator("[data-label=Lag]")).to_have_text(["0 entries"] * 3)
    rate = console.row(name_of(third)).locator("[data-label=Requests]")
    expect(rate).to_have_text("0/s")
    wait_until(lambda: third.discover() and rate.inner_text() != "0/s", "the requests to show")
    console.sees("cluster", "3 with a read lease")

    cluster.kill(leader)
    expect(console.row(dead)).to_contain_text("no answer")
    expect(page.locator(".figures dd .title").first).to_have_text(name_of(cluster.leader()))
    console.sees("cluster-degraded", "2 of 3")
    console.press(f"Remove {name_of(third)}")
    console.press("Remove")
    expect(console.dialog.get_by_role("alert")).to_contain_text("majority")
    page.keyboard.press("Escape")

    cluster.kill(third)
    expect(page.get_by_text("No quorum.")).to_be_visible()
    console.sees("no-quorum", "the last that were known")
    page.reload()
    console.sees("unavailable", "Quorate is unavailable")

    cluster.restart_the_dead()
    expect(page.get_by_text("3 of 3")).to_be_visible()
    expect(page.get_by_role("alert")).to_have_count(0)
    cluster.kill(here)
    expect(page.get_by_text("This node does not answer.").first).to_be_visible()


def test_a_node_is_added_made_leader_and_removed(
    console: Console, cluster: Authority, binary: Path, tmp_path: Path
) -> None:
    console.as_operator(cluster.nodes[0].url, OPERATOR, PASSWORD)
    expect(console.page.get_by_text("3 of 3")).to_be_visible()
    with reserved_address() as peer, reserved_address() as public:
        console.do("Add a node", fields={"Name": "far", "Peer address": peer}, then="Show the command")
        console.sees("add-node", "Start the node")
        given = {"FOLDER": str(tmp_path / "far"), "FILE": str(tmp_path / "cluster.secret"), "quorate": str(binary)}
        command = [given.get(word, word) for word in shlex.split(console.take()[0].replace("\\\n", ""))]
        with subprocess.Popen([*command, "--listen", public], env={}, stderr=subprocess.DEVNULL) as added:
            try:
                console.do("Make leader", "far")
                expect(console.page.locator(".figures dd .title").first).to_have_text("far")
                console.do("Make leader", "n1")
                console.do("Remove", "far")
                expect(console.row("far")).to_have_count(0)
                added.wait(PATIENCE_S)
            finally:
                added.kill()


def test_keys_operators_tenants_backup_and_audit(console: Console, cluster: Authority) -> None:
    page, url = console.page, cluster.nodes[1].url
    token = cluster.open_session()["access_token"]
    console.visitor.open(f"{url}/console/")
    console.submit({"Username": OPERATOR, "Password": "not the password"}, "Sign in")
    expect(page.get_by_role("alert")).to_be_visible()
    console.sees("sign-in", "Sign in to Quorate")
    console.as_operator(url, OPERATOR, PASSWORD)
    assert page.evaluate("document.cookie") == ""
    assert console.visitor.fetch("v1/admin/keys")["status"] == 401

    console.go("Keys")
    console.do("Rotate")
    kid = console.row("retired").locator("code").inner_text()
    console.sees("keys", "verifying only")
    console.press(f"Invalidate {kid}")
    console.sees("confirm", "refused at once")
    expect(page.get_by_role("button", name="Cancel")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("dialog")).to_have_count(0)
    page.reload()
    expect(console.row(kid)).to_contain_text("retired")
    assert requests.post(f"{url}/v1/validate", json={"token": token}, timeout=PATIENCE_S).status_code == 200
    console.do("Invalidate", kid)
    expect(console.row(kid)).to_contain_text("invalidated")
    assert requests.post(f"{url}/v1/validate", json={"token": token}, timeout=PATIENCE_S).status_code == 401

    console.go("Operators")
    console.do("Add an operator", fields={"Username": "sam", "Password": PASSWORD})
    console.do("Lock", "sam")
    expect(console.row("sam")).to_contain_text("locked")
    console.sees("operators", "Last sign-in")
    console.do("Unlock", "sam")

    console.go("Tenants")
    console.do("Add a tenant", fields={"Name": "Acme", "Id": "acme"})
    console.do("Suspend", "acme")
    console.sees("tenants", "suspended")
    page.get_by_role("link", name="Acme").click()
    console.sees("clients-empty", "There are no clients yet")
    expect(page.get_by_role("button", name="Sign out", exact=True)).to_be_in_viewport(ratio=1)

    console.go("Backup")
    with page.expect_download() as download:
        console.do("Take a backup", then="Download")
    assert download.value.path().read_bytes().startswith(b"quorate backup\n")
    console.sees("backup", f"operator:{OPERATOR}")

    console.go("Audit")
    console.sees("audit", "tenant.suspend")
    console.submit({"Kind": "key.invalidate", "From": "2001-01-01T00:00"}, "Search")
    expect(console.row("")).to_have_count(1)
    expect(console.row(kid)).to_contain_text(OPERATOR)
    console.submit({"Actor": "ada@example.com"}, "Search")
    expect(page.get_by_text("This page knows users only by id")).to_be_visible()

    console.press("Sign out")
    expect(page.locator("h1")).to_have_text("Sign in to Quorate")
    console.as_operator(url, "sam", PASSWORD)
    expect(page.get_by_role("navigation").get_by_role("link")).to_have_text(["Cluster", "Keys", "Audit"])
    half = {"x-quorate-console": page.evaluate("localStorage['quorate-console']")}
    assert console.visitor.fetch("v1/admin/operators", headers=half)["status"] == 403
    cluster.administer("POST", "/v1/admin/operators/sam/lock")
    expect(page.get_by_text("Your session has ended")).to_be_visible()


def test_an_api_and_a_client_are_shared_with_a_tenant_that_has_quotas(console: Console, cluster: Authority) -> None:
    def verdict(tokens: Json) -> int:
        asked = {"token": tokens["access_token"], "audience": AUDIENCE, "tenant": "*"}
        return requests.post(f"{cluster.issuer}/v1/validate", json=asked, timeout=PATIENCE_S).status_code

    page, client = console.page, cluster.client[0]
    cluster.administer("POST", "/v1/tenants", {"id": "globex"})
    console.as_operator(cluster.issuer, OPERATOR, PASSWORD)
    console.go("Tenants")
    console.do("Add a tenant", fields={"Name": "Acme", "Id": "acme", "Domains": "acme.example"})
    console.do("Edit", "acme", {"Sessions": "1", "Writes a second": "500"}, then="Save")

    console.go("Clients")
    console.do("Share", client, {"Tenants": "*"}, then="Save")
    console.sees("shared-client", "every tenant")
    console.go("Shared APIs")
    console.do("Share an API", fields={"Audience": AUDIENCE, "Tenants": "acme"})
    # The row in view does not show that Globex has been added since.
    expect(console.row(AUDIENCE)).to_contain_text("acme")
    cluster.administer("PUT", f"/v1/apis/{AUDIENCE}", {"tenants": ["acme", "globex"]})
    acme, globex = cluster.open_session(tenant="acme"), cluster.open_session(tenant="globex")
    console.press(f"Edit {AUDIENCE}")
    console.submit({"Tenants": "acme\ndefault"}, "Save")
    expect(console.dialog.get_by_label("Tenants")).to_have_value("acme\ndefault\nglobex")
    console.submit({"Tenants": "acme\ndefault"}, "Save")
    console.sees("unshare", "It is taken from globex.")
    console.press("Cancel")
    expect(console.dialog.get_by_label("Tenants")).to_have_value("acme\ndefault")
    assert verdict(globex) == 200
    console.press("Save")
    console.confirm("It is taken from globex.", "Take it away")
    assert (verdict(acme), verdict(globex)) == (200, 401)
    console.sees("apis", "Shared with")

    page.goto(f"{cluster.issuer}/console#/tenants/acme/usage")
    console.sees("usage", "full")
    console.do("Edit", "acme", {"Sessions": "", "Clients": "0"}, then="Save")
    stored = cluster.administer("GET", "/v1/tenants/acme")
    quotas = {"sessions": None, "clients": 0, "writes_per_second": 500, "audit_events_per_second": None}
    assert (stored["domains"], stored["quotas"]) == (["acme.example"], quotas)

    console.go("Shared APIs")
    console.do("Stop sharing", AUDIENCE)
    assert verdict(acme) == 401
    page.goto(f"{cluster.issuer}/console#/tenants/default/clients")
    console.press(f"Share {client}")
    console.submit({"Tenants": ""}, "Save")
    console.confirm("every tenant but default", "Take it away")
    expect(console.row(client)).to_contain_text("nobody")


def test_the_cluster_page_counts_holders_and_names_one_that_delays_revocations(
    console: Console, cluster: Authority
) -> None:
    node, name = cluster.nodes[0], "<b>web-3</b>/4711"
    client_id, secret = cluster.add_client(permissions=["lease"])
    headers = {"Authorization": build_authorization_basic(client_id, secret), "X-Holder-Name": name}
    with connect(f"ws{node.url.removeprefix('http')}/v1/lease", additional_headers=headers, proxy=None) as silent:

        def ask(**message: object) -> Json:
            silent.send(json.dumps({"id": 0, **message}))
            while (reply := json.loads(silent.recv(PATIENCE_S)))["type"] == "forget":
                silent.send(json.dumps({"type": "forgot", "id": reply["id"]}))
            return dict(reply)

        def is_named() -> bool:
            session = cluster.open_session()
            ask(type="validate", request={"token": session["access_token"]})
            ask(type="renew")
            cluster.revoke(session)
            return bool(cluster.administer("GET", "/v1/admin/cluster")["slow_holders"])

        wait_until(is_named, "a holder that does not reply to be named")
        console.as_operator(node.url, OPERATOR, PASSWORD)
        expect(console.row(name_of(node), "Members").locator("[data-label=Holders]")).to_have_text("1")
        expect(console.row(name, "Slow holders")).to_contain_text(client_id)
        console.sees("slow-holder", "Services that delay revocations")
