"""A real Prometheus watches a cluster, with the rules and the dashboard's queries as they are shipped."""

import base64
import json
import re
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import pytest
import requests
from websockets.sync.client import connect

from cluster import PATIENCE_S, Json, body_of, reserved_address, wait_until
from commands import DEPLOY
from containers import Container
from image import Image
from named_certificates import Certificates, write_certificates
from network import Network
from operating import Operator, log_in
from programs import installed, listening
from systemd import machines, read_unit

RULES = DEPLOY / "prometheus/alerts.yml"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
HOST = "auth.example.com"
NODE_DOWN_S = 300
# The metrics of the rules that a healthy cluster does not have. Every query of the dashboard must give data.
ONLY_IN_TROUBLE = {"quorate_setting_differs"}
# These tell how full this machine's disk is, and how busy other tests keep it.
OF_THIS_MACHINE = {"QuorateDiskFilling", "QuorateDiskFull", "QuorateFrequentElections"}

pytestmark = pytest.mark.patient


@dataclass(frozen=True)
class Watched:
    prometheus: str
    nodes: list[Container]

    def get(self, path: str, **parameters: str) -> Json:
        url = f"http://{self.prometheus}/api/v1/{path}"
        return body_of(requests.get(url, params=parameters, timeout=PATIENCE_S))

    def has_data(self, query: str) -> bool:
        query = query.replace("$job", "quorate").replace("$__rate_interval", "5m")
        return any(series["value"][1] != "NaN" for series in self.get("query", query=query)["data"]["result"])

    def alerts(self, state: str) -> set[tuple[str, str | None]]:
        labels = [alert["labels"] for alert in self.get("alerts")["data"]["alerts"] if alert["state"] == state]
        return {(it["alertname"], it.get("instance")) for it in labels if it["alertname"] not in OF_THIS_MACHINE}


@pytest.fixture(scope="module")
def watched(image: Image, network: Network, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Watched]:
    folder = tmp_path_factory.mktemp("prometheus")
    certificates = write_certificates(folder, HOST)
    unit = read_unit((DEPLOY / "systemd/quorate.service").read_text())
    settings = (DEPLOY / "systemd/quorate.toml").read_text()
    settings += 'backup-to = "/var/lib/quorate/backups"\ntiming = "wan"\n'
    with ExitStack() as stack:
        nodes = stack.enter_context(machines(unit, settings, certificates, image, network, folder))
        watched = Watched(stack.enter_context(reserved_address()), nodes)
        job = {
            "job_name": "quorate",
            "scheme": "https",
            "tls_config": {"ca_file": str(certificates.authority), "server_name": HOST},
            "static_configs": [{"targets": [f"{node.address}:7400" for node in nodes]}],
        }
        often = {"scrape_interval": "5s", "evaluation_interval": "5s"}
        config = folder / "prometheus.yml"
        config.write_text(json.dumps({"global": often, "rule_files": [str(RULES)], "scrape_configs": [job]}))
        flags = [f"--config.file={config}", f"--storage.tsdb.path={folder}/tsdb"]
        command = [installed("prometheus"), *flags, f"--web.listen-address={watched.prometheus}"]
        stack.enter_context(listening(command, watched.prometheus, folder / "prometheus.log"))
        wait_until(lambda: requests.get(f"http://{watched.prometheus}/-/ready", timeout=PATIENCE_S).ok, "Prometheus")
        assert _until(lambda: watched.has_data("count(up == 1) == 3"), PATIENCE_S)

        password = nodes[0].file("/run/quorate/admin-password")
        wait_until(password.exists, "the first password")
        url = f"https://{nodes[0].address}:7400"
        operator = log_in(certificates.caller(HOST), url, password.read_text().strip())
        _use(watched, operator, certificates)
        yield watched


def test_every_query_of_the_dashboard_gives_data(watched: Watched) -> None:
    queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    assert len(queries) >= len(DASHBOARD["panels"]) > 0
    _until(lambda: all(map(watched.has_data, queries)), PATIENCE_S)
    assert [query for query in queries if not watched.has_data(query)] == []

    [variable] = [variable for variable in DASHBOARD["templating"]["list"] if variable["name"] == "job"]
    [(metric, label)] = re.findall(r"^label_values\((\w+), (\w+)\)$", variable["query"])
    assert watched.get(f"label/{label}/values", **{"match[]": metric})["data"] == ["quorate"]


def test_every_metric_of_the_rules_is_scraped(watched: Watched) -> None:
    metrics = set(re.findall(r"quorate_[a-z_]+", RULES.read_text()))
    _until(lambda: all(map(watched.has_data, metrics - ONLY_IN_TROUBLE)), PATIENCE_S)
    assert {metric for metric in metrics if not watched.has_data(metric)} == ONLY_IN_TROUBLE


def test_an_alert_fires_for_a_node_that_is_killed(watched: Watched) -> None:
    assert watched.alerts("firing") == set()
    victim = watched.nodes[2]
    down = ("QuorateNodeDown", f"{victim.address}:7400")
    victim.kill()
    _until(lambda: down in watched.alerts("firing"), NODE_DOWN_S + PATIENCE_S)
    assert watched.alerts("firing") == {down}
    assert _until(lambda: "QuorateMemberUnreachable" in dict(watched.alerts("pending")), PATIENCE_S)
    [group] = watched.get("rules")["data"]["groups"]
    assert {rule["health"] for rule in group["rules"]} == {"ok"}


def _use(watched: Watched, operator: Operator, certificates: Certificates) -> None:
    """Gives each rate something to count, between two scrapes."""
    node, token = watched.nodes[0], operator.issue(operator.url)
    credentials = base64.b64encode(":".join(operator.add_client()).encode()).decode()
    with connect(
        f"wss://{node.address}:7400/v1/lease",
        ssl=ssl.create_default_context(cafile=certificates.authority),
        server_hostname=HOST,
        additional_headers={"Authorization": f"Basic {credentials}"},
    ) as holder:
        holder.send(json.dumps({"type": "renew", "id": 1}))
        assert json.loads(holder.recv(PATIENCE_S))["type"] == "lease"

    def counted() -> bool:
        assert operator.accepted_by([operator.url] * 2, token)
        operator.issue(operator.url)
        return watched.has_data('rate(quorate_http_requests_total{route="/v1/validate"}[5m]) > 0')

    assert _until(counted, PATIENCE_S)


def _until(condition: Callable[[], bool], patience_s: float) -> bool:
    """Asks seldom, to leave the processor to the tests that run meanwhile."""
    deadline = time.monotonic() + patience_s
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(2)
    return met
