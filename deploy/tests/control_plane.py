"""Kubernetes's own API server, controllers and scheduler, with machines in zones, and Helm and kubectl to call them."""

import base64
import json
import os
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from certificate import write_certificate
from cluster import PATIENCE_S, Json, body_of
from commands import DEPLOY, checked
from image import Image
from kubelet import Kubelet
from kubernetes import Kubernetes, kubernetes_in
from network import Network
from programs import installed

CHART = DEPLOY / "helm/quorate"
ROLLOUT_S = 300
CONTROLLERS = "statefulset,disruption,endpointslice,persistentvolume-binder,pvc-protection,serviceaccount"
FLAGS = {
    "kube-controller-manager": f"--controllers={CONTROLLERS}",
    # It can miss that a claim was bound just after it looked, and would not try that pod again for five minutes.
    "kube-scheduler": "--pod-max-in-unschedulable-pods-duration=1s",
}
# The first zone has the most machines and the largest, so only a constraint takes a pod elsewhere.
ZONES = ["eu-west-a"] * 4 + ["eu-west-b", "eu-west-c", "ap-south-a", "us-east-a"]


@dataclass(frozen=True)
class Cluster:
    api: Kubernetes
    kubelet: Kubelet
    environment: Mapping[str, str]

    def helm(self, *arguments: str | Path) -> str:
        return self._run(installed("helm-4.2.0"), *arguments)

    def kubectl(self, *arguments: str | Path) -> str:
        return self._run(installed("kubectl-1.34.3"), *arguments)

    def release(self, namespace: str, values: Json, *flags: str) -> str:
        """Installs or upgrades the release `quorate`, waits until it is ready, and gives its notes."""
        with tempfile.NamedTemporaryFile("w") as file:
            json.dump(values, file)
            file.flush()
            where = [f"--namespace={namespace}", f"--values={file.name}"]
            return self.helm("upgrade", "--install", "quorate", CHART, *where, "--wait", *flags)

    def get(self, namespace: str, *what: str) -> Json:
        found: Json = json.loads(self.kubectl("get", *what, f"--namespace={namespace}", "--output=json"))
        return found

    def add_namespace(self, name: str) -> None:
        """One that admits only pods that meet the strictest of the Pod Security Standards."""
        metadata = {"name": name, "labels": {"pod-security.kubernetes.io/enforce": "restricted"}}
        body_of(self.api.call("POST", "/api/v1/namespaces", {"metadata": metadata}))

    def add_secret(self, namespace: str, name: str, content: Mapping[str, str | Path]) -> None:
        raw = {key: value.encode() if isinstance(value, str) else value.read_bytes() for key, value in content.items()}
        data = {key: base64.b64encode(value).decode() for key, value in raw.items()}
        self.api.create(f"/api/v1/namespaces/{namespace}/secrets", name, data=data)

    def _run(self, *command: str | Path) -> str:
        """Gives up as soon as a pod has a fault."""
        pipe = subprocess.PIPE
        with subprocess.Popen(command, env=self.environment, stdout=pipe, stderr=pipe, text=True) as process:
            try:
                for _ in range(ROLLOUT_S):
                    self.kubelet.check()
                    try:
                        out, errors = process.communicate(timeout=1)
                    except subprocess.TimeoutExpired:
                        continue
                    return checked(subprocess.CompletedProcess(command, process.returncode, out, errors))
                raise TimeoutError(command)
            finally:
                process.kill()


@contextmanager
def cluster_in(folder: Path, image: Image, network: Network) -> Iterator[Cluster]:
    with ExitStack() as stack:
        api = stack.enter_context(kubernetes_in(folder, write_certificate(folder, "kubernetes")))
        kubeconfig = api.write_kubeconfig(folder / "kubeconfig")
        for program, own in FLAGS.items():
            flags = [own, f"--kubeconfig={kubeconfig}", "--leader-elect=false", "--secure-port=0"]
            log = stack.enter_context((folder / f"{program}.log").open("wb"))
            process = subprocess.Popen([installed(f"{program}-1.34.3"), *flags], stdout=log, stderr=log)
            stack.callback(process.wait, PATIENCE_S)
            stack.callback(process.kill)
        for number, zone in enumerate(ZONES):
            _add_machine(api, f"{zone}-{number}", zone, 64 if zone == ZONES[0] else 4)
        kubelet = Kubelet(api, image, network, folder / "kubelet")
        stack.enter_context(kubelet.running())
        yield Cluster(api, kubelet, {**os.environ, "HOME": str(folder), "KUBECONFIG": str(kubeconfig)})
        kubelet.check()


def _add_machine(api: Kubernetes, name: str, zone: str, size: int) -> None:
    labels = {"topology.kubernetes.io/region": zone[:-2], "topology.kubernetes.io/zone": zone}
    metadata = {"name": name, "labels": {"kubernetes.io/hostname": name, **labels}}
    room = {"cpu": str(size), "memory": f"{2 * size}Gi", "pods": "110"}
    status = {"capacity": room, "allocatable": room, "conditions": [{"type": "Ready", "status": "True"}]}
    body_of(api.call("POST", "/api/v1/nodes", {"metadata": metadata, "status": status}))
    # A new machine is tainted until a controller, which does not run here, has heard from its kubelet.
    body_of(api.call("PATCH", f"/api/v1/nodes/{name}", {"spec": {"taints": None}}))
