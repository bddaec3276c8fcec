"""A Kubernetes control plane on loopback, with no nodes: kube-apiserver and its etcd."""

import json
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import requests
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from cluster import PATIENCE_S, Json, body_of, reserved_address, wait_until
from programs import installed, listening

RBAC = "rbac.authorization.k8s.io"


@dataclass(frozen=True)
class Kubernetes:
    url: str
    issuer: str
    certificate: Path
    admin_token: str

    def call(self, method: str, path: str, body: Json | None = None) -> requests.Response:
        headers, trusted = {"Authorization": f"Bearer {self.admin_token}"}, str(self.certificate)
        if method == "PATCH":
            headers["Content-Type"] = "application/merge-patch+json"
        return requests.request(method, self.url + path, json=body, headers=headers, verify=trusted, timeout=PATIENCE_S)

    def create(self, path: str, name: str, **fields: object) -> Json:
        return body_of(self.call("POST", path, {"metadata": {"name": name}, **fields}))

    def write_kubeconfig(self, path: Path) -> Path:
        """For Kubernetes's own programs, as the admin."""
        cluster = {"server": self.url, "certificate-authority": str(self.certificate)}
        config = {
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "admin", "user": {"token": self.admin_token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "admin"}}],
            "current-context": "test",
        }
        path.touch(mode=0o600)
        path.write_text(json.dumps({"apiVersion": "v1", "kind": "Config", **config}))
        return path

    def add_namespace(self, namespace: str, *accounts: str) -> None:
        self.create("/api/v1/namespaces", namespace)
        for account in accounts:
            self.create(f"/api/v1/namespaces/{namespace}/serviceaccounts", account)

    def add_pod(self, namespace: str, name: str, account: str) -> None:
        spec = {"serviceAccountName": account, "containers": [{"name": "main", "image": "never-pulled"}]}
        self.create(f"/api/v1/namespaces/{namespace}/pods", name, spec=spec)

    def token(self, namespace: str, account: str, audience: str | None, pod: str | None = None) -> str:
        """By the TokenRequest API, as a kubelet gets the one that it mounts in a pod."""
        spec = {
            "audiences": [audience] if audience else [],
            "expirationSeconds": 600,
            "boundObjectRef": {"apiVersion": "v1", "kind": "Pod", "name": pod} if pod else None,
        }
        path = f"/api/v1/namespaces/{namespace}/serviceaccounts/{account}/token"
        return str(body_of(self.call("POST", path, {"spec": spec}))["status"]["token"])

    def keys(self) -> Json:
        return body_of(self.call("GET", "/openid/v1/jwks"))

    def publish_keys(self) -> None:
        """Lets anyone read the discovery document and the keys, which at first only service accounts may."""
        role = {"apiGroup": RBAC, "kind": "ClusterRole", "name": "system:service-account-issuer-discovery"}
        anyone = {"apiGroup": RBAC, "kind": "Group", "name": "system:unauthenticated"}
        self.create(f"/apis/{RBAC}/v1/clusterrolebindings", "public-keys", roleRef=role, subjects=[anyone])
        url = f"{self.url}/openid/v1/jwks"
        wait_until(lambda: requests.get(url, verify=str(self.certificate), timeout=PATIENCE_S).ok, "public keys")


@contextmanager
def kubernetes_in(folder: Path, certificate: Path, issuer: str | None = None) -> Iterator[Kubernetes]:
    """A new cluster with a signing key of its own. Its issuer is its address, unless one is given."""
    with ExitStack() as stack:
        address = stack.enter_context(reserved_address())
        cluster = Kubernetes(f"https://{address}", issuer or f"https://{address}", certificate, secrets.token_hex(16))
        key = rsa.generate_private_key(65537, 2048)
        (folder / "signing.key").write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
        (folder / "tokens.csv").write_text(f"{cluster.admin_token},admin,admin,system:masters\n")
        host, port = address.split(":")
        flags = {
            "etcd-servers": stack.enter_context(_etcd(folder)),
            "bind-address": host,
            "advertise-address": host,
            "secure-port": port,
            # The port is reserved by a socket that is bound to it.
            "permit-address-sharing": "true",
            # The reconciler refuses to advertise a loopback address.
            "endpoint-reconciler-type": "none",
            "service-cluster-ip-range": "10.0.0.0/24",
            "tls-cert-file": certificate,
            "tls-private-key-file": certificate.with_suffix(".key"),
            "token-auth-file": "tokens.csv",
            "authorization-mode": "RBAC",
            "service-account-issuer": cluster.issuer,
            "service-account-key-file": "signing.key",
            "service-account-signing-key-file": "signing.key",
        }
        command = [installed("kube-apiserver-1.34.3"), *(f"--{flag}={value}" for flag, value in flags.items())]
        stack.enter_context(listening(command, address, folder / "kube-apiserver.log"))
        wait_until(lambda: cluster.call("GET", "/readyz").ok, "kube-apiserver to be ready")
        yield cluster


@contextmanager
def _etcd(folder: Path) -> Iterator[str]:
    with reserved_address() as clients, reserved_address() as peers:
        flags = {
            "data-dir": "etcd",
            "listen-client-urls": f"http://{clients}",
            "advertise-client-urls": f"http://{clients}",
            "listen-peer-urls": f"http://{peers}",
            "initial-advertise-peer-urls": f"http://{peers}",
            "initial-cluster": f"default=http://{peers}",
        }
        command = [installed("etcd-3.4.16"), *(f"--{flag}={value}" for flag, value in flags.items())]
        with listening(command, clients, folder / "etcd.log"):
            yield f"http://{clients}"
