"""Stands in for what runs on a cluster's machines: the kubelet, a provisioner of volumes, and the cluster's DNS.

It runs each pod that the scheduler has placed, as the API server describes it, and reports what the probes say. Where
a kubelet would restart a container or go on trying, this records a fault, which fails the test.
"""

import base64
import re
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path

from cluster import PATIENCE_S, Json, body_of
from containers import Container, Spec, Stopped, started, volume, write
from image import Image
from kubernetes import Kubernetes
from network import Network

POLL_INTERVAL_S = 0.3
DOMAIN = "svc.cluster.local"
# A container's field that is in neither list is a fault, so that none is passed over in silence.
APPLIED = {"args", "command", "env", "envFrom", "image", "name", "ports", "securityContext", "volumeMounts"}
APPLIED |= {"livenessProbe", "readinessProbe", "startupProbe"}
NOT_APPLIED = {"imagePullPolicy", "resources", "terminationMessagePath", "terminationMessagePolicy"}


class Kubelet:
    def __init__(self, api: Kubernetes, image: Image, network: Network, folder: Path) -> None:
        self._api, self._image, self._network, self._folder = api, image, network, folder
        self._faults: list[Exception] = []
        self._threads: list[threading.Thread] = []
        self._ending = threading.Event()
        self._deleted: dict[str, threading.Event] = {}
        self._other_names = dict(network.names)
        self.tags = {image.tag}
        self.containers: dict[str, Container] = {}

    def check(self) -> None:
        """Raises a fault that has not been raised yet."""
        if self._faults:
            raise self._faults.pop(0)

    def claimed(self, namespace: str, claim: str) -> Path:
        name = self._get(f"namespaces/{namespace}/persistentvolumeclaims/{claim}")["spec"]["volumeName"]
        return self._folder / str(name)

    @contextmanager
    def running(self) -> Iterator[None]:
        self._spawn(self._watch)
        try:
            yield
        finally:
            self._ending.set()
            for thread in self._threads:
                thread.join(PATIENCE_S)

    def _spawn(self, work: Callable[..., None], *arguments: object) -> None:
        def guarded() -> None:
            try:
                work(*arguments)
            except Exception as fault:
                self._faults.append(fault)

        self._threads.append(thread := threading.Thread(target=guarded, daemon=True))
        thread.start()

    def _get(self, path: str) -> Json:
        return body_of(self._api.call("GET", f"/api/v1/{path}"))

    def _watch(self) -> None:
        while not self._ending.wait(POLL_INTERVAL_S):
            self._publish_names()
            pods = self._get("pods")["items"]
            if not all(pod["spec"].get("nodeName") for pod in pods):
                self._provide_volumes()
            for pod in pods:
                uid = pod["metadata"]["uid"]
                if pod["spec"].get("nodeName") and uid not in self._deleted:
                    self._deleted[uid] = threading.Event()
                    self._spawn(self._run, pod)
                if uid in self._deleted and "deletionTimestamp" in pod["metadata"]:
                    self._deleted[uid].set()

    def _provide_volumes(self) -> None:
        for claim in self._get("persistentvolumeclaims")["items"]:
            name, asked = f"pvc-{claim['metadata']['uid']}", claim["spec"]
            if not (self._folder / name).exists():
                volume(self._folder / name, (0, 0), 0o755)
                spec = {
                    "accessModes": asked["accessModes"],
                    "capacity": asked["resources"]["requests"],
                    "claimRef": {field: claim["metadata"][field] for field in ("namespace", "name", "uid")},
                    "hostPath": {"path": str(self._folder / name)},
                    "storageClassName": asked.get("storageClassName"),
                }
                self._api.create("/api/v1/persistentvolumes", name, spec=spec)

    def _publish_names(self) -> None:
        """There is no kube-proxy, so every Service's name leads straight to its endpoints."""
        names = dict(self._other_names)
        for part in body_of(self._api.call("GET", "/apis/discovery.k8s.io/v1/endpointslices"))["items"]:
            service = f"{part['metadata']['labels']['kubernetes.io/service-name']}.{part['metadata']['namespace']}"
            for endpoint in part["endpoints"] or []:
                if endpoint["conditions"]["ready"]:
                    names.setdefault(f"{service}.{DOMAIN}", []).extend(endpoint["addresses"])
                    if "hostname" in endpoint:
                        names[f"{endpoint['hostname']}.{service}.{DOMAIN}"] = endpoint["addresses"]
        self._network.names = names

    def _run(self, pod: Json) -> None:
        namespace, name, uid = (pod["metadata"][field] for field in ("namespace", "name", "uid"))
        path = f"/api/v1/namespaces/{namespace}/pods/{name}"
        [described] = pod["spec"]["containers"]
        assert set(described) <= APPLIED | NOT_APPLIED
        assert "initContainers" not in pod["spec"]
        assert described["image"] in self.tags
        command = self._image.command(described.get("command"), described.get("args"))
        with started(self._spec(pod), command, self._folder / f"{name}-{uid}") as container:
            if pod["spec"]["restartPolicy"] == "Never":
                assert container.process.wait(PATIENCE_S) == 0, container.log.read_text()
                body_of(self._api.call("PATCH", f"{path}/status", {"status": {"phase": "Succeeded"}}))
                return
            self.containers[name] = container
            startup, liveness, readiness = (
                Probe(described[f"{kind}Probe"], described["ports"], container.address)
                for kind in ("startup", "liveness", "readiness")
            )
            reported = None
            while not self._deleted[uid].wait(POLL_INTERVAL_S):
                if self._ending.is_set():
                    return
                container.check_running()
                for probe in (liveness, readiness) if startup.passing else (startup,):
                    probe.run_if_due()
                if startup.given_up or liveness.given_up:
                    raise Stopped(f"a kubelet would restart {name}: {container.log.read_text()}")
                if readiness.passing != reported:
                    reported = readiness.passing
                    body_of(self._api.call("PATCH", f"{path}/status", _status(container.address, reported)))
            container.stop(pod["spec"]["terminationGracePeriodSeconds"])
        body_of(self._api.call("DELETE", path, {"gracePeriodSeconds": 0, "preconditions": {"uid": uid}}))

    def _spec(self, pod: Json) -> Spec:
        [described], security = pod["spec"]["containers"], pod["spec"]["securityContext"]
        volumes = {source["name"]: source for source in pod["spec"]["volumes"]}
        mounts = {
            mount["mountPath"]: (self._volume(pod, volumes[mount["name"]]), mount.get("readOnly", False))
            for mount in described["volumeMounts"]
        }
        return Spec(
            self._image.root,
            self._network.add_host(),
            (security["runAsUser"], security["runAsGroup"]),
            self._image.environment | self._variables(pod),
            mounts,
            read_only=described["securityContext"].get("readOnlyRootFilesystem", False),
            groups=[security["fsGroup"]],
            search_domains=[f"{pod['metadata']['namespace']}.{DOMAIN}", DOMAIN, "cluster.local"],
        )

    def _variables(self, pod: Json) -> dict[str, str]:
        assert pod["spec"]["enableServiceLinks"] is False
        variables: dict[str, str] = {}
        [described] = pod["spec"]["containers"]
        for source in described.get("envFrom", []):
            secret = self._secret(pod, source["secretRef"]["name"])
            variables |= {name: value.decode() for name, value in secret.items()}
        for variable in described.get("env", []):
            name = variable["name"]
            match variable.get("valueFrom"):
                case None:
                    reference = r"\$\$|\$\((\w+)\)"
                    text = variable.get("value", "")
                    variables[name] = re.sub(reference, lambda it: variables.get(it[1], it[0]) if it[1] else "$", text)
                case {"fieldRef": {"fieldPath": "metadata.name"}}:
                    variables[name] = pod["metadata"]["name"]
                case {"secretKeyRef": source}:
                    secret = self._secret(pod, source["name"])
                    if source["key"] in secret or not source.get("optional"):
                        variables[name] = secret[source["key"]].decode()
                case other:
                    raise NotImplementedError(other)
        return variables

    def _volume(self, pod: Json, source: Json) -> Path:
        group = pod["spec"]["securityContext"]["fsGroup"]
        folder = self._folder / f"{pod['metadata']['uid']}-{source['name']}"
        match source:
            case {"persistentVolumeClaim": {"claimName": claim}}:
                return volume(self.claimed(pod["metadata"]["namespace"], claim), (0, group), 0o2775)
            case {"emptyDir": _}:
                return volume(folder, (0, group), 0o3777)
            case {"secret": {"secretName": name, "defaultMode": mode}}:
                files = self._secret(pod, name)
            case {"projected": {"sources": parts, "defaultMode": mode}}:
                files = {
                    item["path"]: self._secret(pod, part["secret"]["name"])[item["key"]]
                    for part in parts
                    for item in part["secret"]["items"]
                }
            case _:
                raise NotImplementedError(source)
        for file, content in files.items():
            write(folder / file, content, mode, group)
        return volume(folder, (0, group), 0o2755)

    def _secret(self, pod: Json, name: str) -> dict[str, bytes]:
        data = self._get(f"namespaces/{pod['metadata']['namespace']}/secrets/{name}")["data"]
        return {key: base64.b64decode(value) for key, value in data.items()}


@dataclass
class Probe:
    described: Json
    ports: list[Json]
    address: str
    passing: bool = False
    failures: int = 0
    due: float = 0

    @property
    def given_up(self) -> bool:
        return self.failures >= int(self.described["failureThreshold"])

    def run_if_due(self) -> None:
        if time.monotonic() >= self.due:
            self.due = time.monotonic() + self.described["periodSeconds"]
            self.failures = 0 if self._passes() else self.failures + 1
            self.passing = self.failures == 0 or (self.passing and not self.given_up)

    def _passes(self) -> bool:
        get, timeout = self.described["httpGet"], self.described["timeoutSeconds"]
        port = {port["name"]: port["containerPort"] for port in self.ports}.get(get["port"], get["port"])
        connection = HTTPConnection(self.address, port, timeout=timeout)
        if get["scheme"] == "HTTPS":
            # A kubelet checks no certificate.
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            connection = HTTPSConnection(self.address, port, timeout=timeout, context=context)
        try:
            connection.request("GET", get["path"])
            return 200 <= connection.getresponse().status < 400
        except (OSError, HTTPException):
            return False
        finally:
            connection.close()


def _status(address: str, ready: bool) -> Json:
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    conditions = [{"type": "Ready", "status": str(ready), "lastTransitionTime": now}]
    return {"status": {"phase": "Running", "podIP": address, "podIPs": [{"ip": address}], "conditions": conditions}}
