"""Real `quorate` processes on loopback, known only by their command line and routes."""

import os
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests

PATIENCE_S = 60
POLL_INTERVAL_S = 0.05
OPERATOR_PASSWORD = "password-of-the-first-operator"
NAMES = ("n1", "n2", "n3")

Json = dict[str, Any]


@dataclass(frozen=True)
class Node:
    url: str
    process: subprocess.Popen[bytes]
    log: Path
    command: list[str]
    environment: Mapping[str, str]

    @contextmanager
    def restarted(self, peer_host: str) -> Iterator["Node"]:
        """This node, killed and started again to listen for its peers at another address. It may not be ready yet."""
        _kill(self.process)
        peer_listen = f"--peer-listen={peer_host}:"
        command = [argument.replace("--peer-listen=127.0.0.1:", peer_listen) for argument in self.command]
        with _started(self.url, command, self.environment, self.log) as node:
            yield node

    def post(self, path: str, body: Json, auth: tuple[str, str] | None = None, bearer: str | None = None) -> Json:
        """Makes a call that is expected to work."""
        headers = {"Authorization": f"Bearer {bearer}"} if bearer else {}
        return body_of(requests.post(self.url + path, json=body, auth=auth, headers=headers, timeout=PATIENCE_S))

    def discover(self, document: str = "openid-configuration") -> Json:
        return body_of(requests.get(f"{self.url}/.well-known/{document}", timeout=PATIENCE_S))

    def endpoint(self, name: str) -> str:
        """A discovered endpoint on this node, as if a load balancer at the issuer's address had picked it."""
        return self.url + urlsplit(str(self.discover()[name])).path

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not self._is_ready():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{self.url} did not become ready:\n{self.log.read_text()}")
            time.sleep(POLL_INTERVAL_S)

    def _is_ready(self) -> bool:
        try:
            return requests.get(f"{self.url}/readyz", timeout=5).status_code == 200
        except requests.RequestException:
            return False


@contextmanager
def running(
    binary: Path,
    folder: Path,
    names: Sequence[str] = NAMES,
    settings: Mapping[str, object] | None = None,
    hosts: Path | None = None,
) -> Iterator[list[Node]]:
    """Ready nodes, which are killed on leaving. Unless `settings` has one, the first node is the issuer.

    With `hosts`, nodes know each other as `NAME.quorate.test`, which that file resolves in place of /etc/hosts.
    """
    environment = {name: value for name, value in os.environ.items() if not name.startswith("QUORATE_")}
    secret = folder / "cluster.secret"
    secret.touch(mode=0o600)
    secret.write_bytes(subprocess.check_output([binary, "secret"], env=environment, timeout=PATIENCE_S))
    environment["QUORATE_BOOTSTRAP_PASSWORD"] = OPERATOR_PASSWORD
    if hosts:
        environment |= {"LD_PRELOAD": "libnss_wrapper.so", "NSS_WRAPPER_HOSTS": str(hosts)}

    with ExitStack() as stack:
        public = {name: stack.enter_context(reserved_address()) for name in names}
        peer = {name: stack.enter_context(reserved_address()) for name in names}
        dialled = {name: peer[name].replace("127.0.0.1", f"{name}.quorate.test") for name in names} if hosts else peer
        nodes = []
        for name in names:
            flags = {
                "name": name,
                "data-dir": folder / name,
                "secret-file": secret,
                "issuer": f"http://{public[names[0]]}",
                "listen": public[name],
                "peer-listen": peer[name],
                "peers": ",".join(f"{member}={address}" for member, address in dialled.items()),
                # No test depends on how full this machine's disk is.
                "disk-degraded-percent": 101,
                "disk-unhealthy-percent": 101,
                **(settings or {}),
            }
            command = [str(binary), "serve", *(f"--{flag}={value}" for flag, value in flags.items())]
            started = _started(f"http://{public[name]}", command, environment, folder / f"{name}.log")
            nodes.append(stack.enter_context(started))
        for node in nodes:
            node.wait_until_ready()
        yield nodes


@contextmanager
def reserved_address() -> Iterator[str]:
    # Bound but not listening: Linux lends the port to nobody else, yet a node, which sets SO_REUSEADDR too, can listen.
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{holder.getsockname()[1]}"


def body_of(reply: requests.Response) -> Json:
    """The reply to a call that is expected to work."""
    if not reply.ok:
        raise RuntimeError(f"{reply.url} answered {reply.status_code}: {reply.text}")
    body: Json = reply.json()
    return body


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(POLL_INTERVAL_S)


@contextmanager
def _started(url: str, command: list[str], environment: Mapping[str, str], log: Path) -> Iterator[Node]:
    with log.open("ab") as out:
        process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=out, stderr=out)
    try:
        yield Node(url, process, log, command, environment)
    finally:
        _kill(process)


def _kill(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait(PATIENCE_S)
