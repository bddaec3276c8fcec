"""deploy/kubernetes/, and the way from the manifests of release 1 through it to the chart."""

from pathlib import Path

import requests

from cluster import wait_until
from commands import DEPLOY
from control_plane import CHART, Cluster, cluster_in
from image import Image
from network import Network
from operating import log_in

NAMES = ("quorate-0", "quorate-1", "quorate-2")
HERE = "--namespace=auth"


def test_a_cluster_of_release_1s_manifests_rolls_to_these_and_is_then_adopted_by_helm(
    image: Image, network: Network, tmp_path: Path
) -> None:
    with cluster_in(tmp_path, image, network) as cluster:
        cluster.add_namespace("auth")
        cluster.add_secret("auth", "quorate", {"cluster.secret": image.new_secret()})
        # The manifests are what is tested here. tests/upgrade/ has the binary of that release.
        cluster.kubelet.tags.add("quorate:0.1.0")
        _apply(cluster, DEPLOY / "tests/release-1")
        file = cluster.kubelet.containers["quorate-0"].file("/run/quorate/admin-password")
        wait_until(file.exists, "the first password")
        password = file.read_text().strip()
        first_urls = _urls(cluster)
        token = log_in(requests.Session(), first_urls[0], password).issue(first_urls[1])

        _apply(cluster, DEPLOY / "kubernetes")
        urls = _urls(cluster)
        assert set(urls).isdisjoint(first_urls)
        operator = log_in(requests.Session(), urls[0], password)
        assert operator.accepted_by(urls, token)
        wait_until(lambda: operator.roles() == dict.fromkeys(NAMES, "voter"), "three voters")

        revision = cluster.get("auth", "statefulset/quorate")["status"]["updateRevision"]
        values = f"--values={DEPLOY}/helm/plain-values.yaml"
        cluster.helm("install", "quorate", CHART, HERE, values, "--take-ownership", "--force-conflicts", "--wait")
        adopted = cluster.get("auth", "statefulset/quorate")
        assert adopted["metadata"]["annotations"]["meta.helm.sh/release-name"] == "quorate"
        assert (adopted["status"]["updateRevision"], _urls(cluster)) == (revision, urls)

        cluster.helm("upgrade", "quorate", CHART, HERE, values, "--set=settings.leeway=1s")
        [container] = cluster.get("auth", "statefulset/quorate")["spec"]["template"]["spec"]["containers"]
        assert {"name": "QUORATE_LEEWAY", "value": "1s"} in container["env"]


def _apply(cluster: Cluster, folder: Path) -> None:
    cluster.kubectl("apply", HERE, f"--filename={folder}")
    cluster.kubectl("rollout", "status", HERE, "statefulset/quorate")


def _urls(cluster: Cluster) -> list[str]:
    return [f"http://{cluster.kubelet.containers[name].address}:7400" for name in NAMES]
