"""The chart, installed with every feature on. The tests follow one release, so they run in order."""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import jwt
import pytest

from cluster import OPERATOR_PASSWORD, PATIENCE_S, Json, wait_until
from commands import DEPLOY
from containers import Stopped, write
from control_plane import CHART, Cluster, cluster_in
from image import Image
from named_certificates import Certificates, write_certificates
from network import Network, forwarding
from object_store import CREDENTIALS, REGION, ObjectStore, object_store
from operating import Operator, log_in
from programs import installed

HERE = "--namespace=auth"
HOST = "auth.example.com"
STORE = "s3.example.com"
VOTERS = ("quorate-0", "quorate-1", "quorate-2")
LEARNER = "quorate-ap-south-0"
ROLES = {**dict.fromkeys(VOTERS, "voter"), LEARNER: "learner"}
CLAIMS = {"price": "$(QUORATE_NAME) $$5"}
QUICK = {"shutdownDelaySeconds": 0, "minReadySeconds": 0}
VALUES: Json = {
    **QUICK,
    "issuer": f"https://{HOST}",
    "clusterSecret": {"existingSecret": "quorate", "previousKey": "previous"},
    "tls": {"existingSecret": "tls", "clientCa": {"existingSecret": "ca", "crlKey": "ca.crl"}},
    "voters": {"region": "eu-west"},
    "learners": {"ap-south": {"replicas": 1}},
    "peerDomain": "auth.svc.cluster.local",
    "spread": {"zones": "required"},
    "backup": {
        "interval": "5s",
        "s3": {
            "bucket": "backups",
            "prefix": "/quorate/",
            "region": REGION,
            "endpoint": f"https://{STORE}",
            "existingSecret": "quorate-s3",
            "ca": {"existingSecret": "ca"},
        },
    },
    "monitoring": {part: {"enabled": True} for part in ("podMonitor", "rules", "dashboard")},
    "settings": {"timing": "wan", "token-claims": CLAIMS, "max-users-per-tenant": 10_000_000},
    "secretSettings": {"access-token-ttl": {"name": "quorate", "key": "ttl"}},
}


@dataclass(frozen=True)
class Release:
    cluster: Cluster
    certificates: Certificates
    store: ObjectStore
    secret: str
    notes: str

    def url(self, pod: str, port: int = 7400) -> str:
        return f"https://{self.cluster.kubelet.containers[pod].address}:{port}"

    def operator(self) -> Operator:
        return log_in(self.certificates.caller(HOST), self.url(VOTERS[0], 7401), OPERATOR_PASSWORD)


@pytest.fixture(scope="module")
def release(image: Image, network: Network, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Release]:
    folder = tmp_path_factory.mktemp("chart")
    certificates, secret = write_certificates(folder, HOST, STORE), image.new_secret()
    with ExitStack() as stack:
        store = stack.enter_context(object_store(folder, certificate=certificates.chain))
        network.names[STORE] = [network.gateway]
        port = int(str(store.tls_endpoint).rsplit(":", 1)[1])
        stack.enter_context(forwarding((network.gateway, 443), ("127.0.0.1", port)))
        cluster = stack.enter_context(cluster_in(folder, image, network))
        for kind in ("PodMonitor", "PrometheusRule"):
            _define(cluster, kind)
        cluster.add_namespace("auth")
        own = {"cluster.secret": secret, "previous": image.new_secret(), "admin-password": OPERATOR_PASSWORD}
        cluster.add_secret("auth", "quorate", {**own, "ttl": "7m", "ca.crt": certificates.authority})
        cluster.add_secret("auth", "tls", {"tls.crt": certificates.chain, "tls.key": certificates.key})
        cluster.add_secret("auth", "ca", {"ca.crt": certificates.authority, "ca.crl": certificates.revocations})
        cluster.add_secret("auth", "quorate-s3", CREDENTIALS)
        yield Release(cluster, certificates, store, secret, cluster.release("auth", VALUES))


def test_the_cluster_forms_and_the_learner_validates_what_a_voter_issues(release: Release) -> None:
    operator = release.operator()
    wait_until(lambda: operator.roles() == ROLES, "every member")
    token = operator.issue(release.url(VOTERS[1]))
    assert operator.accepted_by(map(release.url, ROLES), token)
    claims = jwt.decode(token, options={"verify_signature": False})
    assert (claims["iss"], claims["price"], claims["exp"] - claims["iat"]) == (VALUES["issuer"], CLAIMS["price"], 420)

    status = operator.call("GET", "/v1/admin/cluster")
    regions = {member["name"]: (member["region"], member["permanent_learner"]) for member in status["members"]}
    assert regions == {**dict.fromkeys(VOTERS, ("eu-west", False)), LEARNER: ("ap-south", True)}
    assert "WARNING" not in release.notes
    assert "quorate login --url https://localhost:7401" in release.notes


def test_every_certificate_is_in_use(release: Release) -> None:
    health = release.certificates.caller(HOST).get(f"{release.url(LEARNER)}/health", timeout=PATIENCE_S).json()
    assert {"public", "client_ca", "client_crl"} <= {item["name"] for item in health["checks"]["certificates"]["items"]}


def test_a_backup_reaches_the_bucket(release: Release) -> None:
    wait_until(lambda: release.store.keys("quorate/quorate-"), "a backup")


def test_the_scheduler_puts_a_voter_in_each_zone_and_the_learner_in_its_region(release: Release) -> None:
    pods = release.cluster.get("auth", "pods")["items"]
    zones = {pod["metadata"]["name"]: pod["spec"]["nodeName"].rsplit("-", 1)[0] for pod in pods}
    assert sorted(zones[name] for name in VOTERS) == ["eu-west-a", "eu-west-b", "eu-west-c"]
    assert zones[LEARNER] == "ap-south-a"


def test_each_service_leads_to_its_own_pods_and_port(release: Release) -> None:
    def endpoints() -> dict[str, tuple[list[str], int]]:
        return {
            part["metadata"]["labels"]["kubernetes.io/service-name"]: (
                sorted(endpoint["targetRef"]["name"] for endpoint in part["endpoints"]),
                part["ports"][0]["port"],
            )
            for part in release.cluster.get("auth", "endpointslices")["items"]
        }

    groups = {"quorate": list(VOTERS), "quorate-ap-south": [LEARNER]}
    ports = {"": 7400, "-admin": 7401, "-peers": 7500}
    assert endpoints() == {name + end: (pods, port) for name, pods in groups.items() for end, port in ports.items()}


def test_the_admin_routes_are_only_on_their_own_port(release: Release) -> None:
    http = release.certificates.caller(HOST)
    for path in ("/metrics", "/v1/admin/cluster"):
        assert http.get(release.url(VOTERS[0]) + path, timeout=PATIENCE_S).status_code == 404


def test_the_network_policy_names_every_pod_and_the_ports_that_they_serve(release: Release) -> None:
    policy = release.cluster.get("auth", "networkpolicy/quorate")["spec"]
    assert set(_selected(release.cluster, policy["podSelector"])) == set(ROLES)
    admitted = {rule["ports"][0]["port"]: rule.get("from") for rule in policy["ingress"]}
    prometheus = {"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": "monitoring"}}}
    peers = [{"podSelector": policy["podSelector"]}]
    assert admitted == {7400: None, 7401: [{"podSelector": {}}, prometheus], 7500: peers}


def test_a_drain_takes_only_one_voter(release: Release) -> None:
    def eviction(pod: str, query: str) -> int:
        body = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}}
        return release.cluster.api.call("POST", f"/api/v1/namespaces/auth/pods/{pod}/eviction{query}", body).status_code

    old = release.cluster.kubelet.containers[VOTERS[2]]
    wait_until(lambda: eviction(VOTERS[2], "") == 201, "an eviction")
    assert eviction(VOTERS[1], "?dryRun=All") == 429
    wait_until(lambda: release.cluster.kubelet.containers[VOTERS[2]] is not old, "a new pod")
    release.cluster.kubectl("rollout", "status", "--namespace=auth", "statefulset/quorate")


def test_the_pod_monitor_reaches_every_node_and_the_rules_and_dashboard_are_the_shipped_ones(release: Release) -> None:
    cluster = release.cluster
    monitor = cluster.get("auth", "podmonitor/quorate")["spec"]
    pods, [endpoint] = _selected(cluster, monitor["selector"]), monitor["podMetricsEndpoints"]
    assert set(pods) == set(ROLES)
    http = release.certificates.caller(endpoint["tlsConfig"]["serverName"])
    for pod in pods.values():
        [port] = [it["containerPort"] for it in pod["spec"]["containers"][0]["ports"] if it["name"] == endpoint["port"]]
        url = f"{endpoint['scheme']}://{pod['status']['podIP']}:{port}{endpoint['path']}"
        assert "quorate_build_info" in http.get(url, timeout=PATIENCE_S).text

    [group] = cluster.get("auth", "prometheusrule/quorate")["spec"]["groups"]
    shipped = re.findall(r"- alert: (\w+)", (DEPLOY / "prometheus/alerts.yml").read_text())
    assert [rule["alert"] for rule in group["rules"]] == shipped
    dashboard = cluster.get("auth", "configmap/quorate-dashboard")["data"]["quorate.json"]
    assert json.loads(dashboard) == json.loads((DEPLOY / "grafana/dashboard.json").read_text())


def test_the_restore_pod_brings_the_cluster_back_from_the_bucket(release: Release, tmp_path: Path) -> None:
    cluster = release.cluster
    client, _ = release.operator().add_client()
    # The second of these was begun after the client was made.
    older = set(release.store.keys())
    wait_until(lambda: len(set(release.store.keys()) - older) >= 2, "two more backups")
    _run_restore_pod(cluster, VALUES, tmp_path, "restore.mode=rehearse")
    _stop_every_pod(cluster)
    cluster.kubectl("delete", HERE, "persistentvolumeclaim", "--all")
    _run_restore_pod(cluster, VALUES, tmp_path, "restore.mode=restore")

    cluster.release("auth", VALUES, "--force-conflicts")
    operator = release.operator()
    wait_until(lambda: operator.roles() == ROLES, "every member")
    assert operator.call("GET", f"/v1/tenants/default/clients/{client}")["client_id"] == client


def test_the_restore_pod_recovers_from_the_last_voter(release: Release, tmp_path: Path) -> None:
    cluster = release.cluster
    token = release.operator().issue(release.url(VOTERS[2]))
    _stop_every_pod(cluster)
    cluster.kubectl("delete", HERE, "persistentvolumeclaim", *(f"data-{pod}" for pod in ROLES if pod != VOTERS[2]))
    choices = "restore.mode=recover,restore.voter=2,restore.args={--keep-sessions,--keep-keys}"
    _run_restore_pod(cluster, VALUES, tmp_path, choices)

    cluster.release("auth", VALUES, "--force-conflicts")
    operator = release.operator()
    wait_until(lambda: operator.roles() == ROLES, "every member")
    assert operator.accepted_by(map(release.url, ROLES), token)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("voters.replicas=1", "by only one at a time"),
        ("fullnameOverride=other", "would start an empty cluster"),
        ("restore.mode=restore", "must not be part of a release"),
    ],
)
def test_an_upgrade_that_would_lose_the_cluster_is_refused(release: Release, change: str, complaint: str) -> None:
    with pytest.raises(RuntimeError, match=complaint):
        release.cluster.release("auth", VALUES, f"--set={change}")


def test_an_upgrade_rolls_every_pod_adds_a_voter_and_moves_backups_to_a_folder(
    release: Release, tmp_path: Path
) -> None:
    cluster = release.cluster
    claim = {"accessModes": ["ReadWriteMany"], "resources": {"requests": {"storage": "1Gi"}}}
    cluster.api.create("/api/v1/namespaces/auth/persistentvolumeclaims", "backups", spec=claim)
    token, before = release.operator().issue(release.url(LEARNER)), set(map(release.url, ROLES))
    values = {**VALUES, "backup": {"interval": "5s", "folder": {"existingClaim": "backups"}}}
    cluster.release("auth", values, "--set=voters.replicas=4,clusterSecret.previousKey=")
    operator, roles = release.operator(), {**ROLES, "quorate-3": "voter"}
    wait_until(lambda: operator.roles() == roles, "the new voter")
    assert before.isdisjoint(map(release.url, roles))
    assert operator.accepted_by(map(release.url, roles), token)
    folder = cluster.kubelet.claimed("auth", "backups")
    wait_until(lambda: list(folder.glob("*.backup")), "a backup")
    _run_restore_pod(cluster, values, tmp_path, "restore.mode=rehearse")


def test_a_release_of_learners_joins_from_another_namespace_with_a_secret_command(
    release: Release,
) -> None:
    cluster, certificates = release.cluster, release.certificates
    cluster.add_namespace("far")
    cluster.add_secret("far", "tls", {"tls.crt": certificates.chain, "tls.key": certificates.key})
    cluster.add_secret("far", "vault", {"cat": Path(installed("cat")), "held": release.secret})
    values = {
        **QUICK,
        "issuer": VALUES["issuer"],
        "clusterSecret": {"command": "/vault/cat /vault/held"},
        "extraVolumes": [{"name": "vault", "secret": {"secretName": "vault", "defaultMode": 0o550}}],
        "extraVolumeMounts": [{"name": "vault", "mountPath": "/vault", "readOnly": True}],
        "tls": {"existingSecret": "tls"},
        "voters": {"replicas": 0},
        "learners": {"us-east": {"replicas": 1}},
        "join": "quorate-peers.auth.svc.cluster.local:7500",
        "peerDomain": "far.svc.cluster.local",
        "settings": {"timing": "wan"},
    }
    cluster.release("far", values)
    operator = release.operator()
    wait_until(lambda: operator.roles().get("quorate-us-east-0") == "learner", "the far learner")
    assert operator.accepted_by([release.url("quorate-us-east-0")], operator.issue(release.url(VOTERS[0])))


def test_a_wrong_setting_fails(release: Release, image: Image) -> None:
    release.cluster.add_namespace("mistake")
    release.cluster.add_secret("mistake", "quorate", {"cluster.secret": image.new_secret()})
    values = {
        "issuer": VALUES["issuer"],
        "fullnameOverride": "mistake",
        "clusterSecret": {"existingSecret": "quorate"},
        "tls": {"enabled": False},
        "voters": {"replicas": 1},
        "settings": {"acess-token-ttl": "5m"},
    }
    with pytest.raises(Stopped, match=r"status 2: .*QUORATE_ACESS_TOKEN_TTL"):
        release.cluster.release("mistake", values)


def _stop_every_pod(cluster: Cluster) -> None:
    cluster.kubectl("scale", HERE, "statefulset", "--all", "--replicas=0")
    wait_until(lambda: not cluster.get("auth", "pods")["items"], "the pods to stop")


def _run_restore_pod(cluster: Cluster, values: Json, folder: Path, choices: str) -> None:
    given = [f"--values={write(folder / 'values.json', json.dumps(values))}", f"--set={choices}"]
    pod = cluster.helm("template", "quorate", CHART, HERE, *given, "--show-only=templates/restore.yaml")
    cluster.kubectl("create", f"--filename={write(folder / 'pod.yaml', pod)}")
    cluster.kubectl("wait", HERE, "pod/quorate-restore", "--for=jsonpath={.status.phase}=Succeeded", "--timeout=60s")
    cluster.kubectl("delete", HERE, "pod/quorate-restore")


def _selected(cluster: Cluster, selector: Json) -> Json:
    [chosen] = selector["matchExpressions"]
    query = f"--selector={chosen['key']} {chosen['operator'].lower()} ({','.join(chosen['values'])})"
    return {pod["metadata"]["name"]: pod for pod in cluster.get("auth", "pods", query)["items"]}


def _define(cluster: Cluster, kind: str) -> None:
    """A resource of the Prometheus Operator, without its schema."""
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    spec = {
        "group": "monitoring.coreos.com",
        "names": {"kind": kind, "plural": f"{kind.lower()}s"},
        "scope": "Namespaced",
        "versions": [{"name": "v1", "served": True, "storage": True, "schema": schema}],
    }
    name = f"{kind.lower()}s.monitoring.coreos.com"
    cluster.api.create("/apis/apiextensions.k8s.io/v1/customresourcedefinitions", name, spec=spec)
    cluster.kubectl("wait", "--for=condition=Established", f"customresourcedefinition/{name}")
