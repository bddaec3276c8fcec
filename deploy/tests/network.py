"""A bridge with a name server, and hosts on it that each have a network namespace."""

import itertools
import os
import select
import socket
import socketserver
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from commands import output_of

# The processes of pytest-xdist share a network namespace, so each takes subnets from a range of its own.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_SUBNETS = itertools.count(1)


@dataclass(frozen=True)
class Host:
    address: str
    namespace: str
    name_server: str


class Network:
    def __init__(self, subnet: str) -> None:
        self._subnet = subnet
        self._bridge = f"b{subnet}"
        self._numbers = itertools.count(2)
        self.gateway = f"{subnet}.1"
        self.names: dict[str, list[str]] = {}
        output_of("ip", "link", "add", self._bridge, "up", "type", "bridge")
        output_of("ip", "address", "add", f"{self.gateway}/24", "dev", self._bridge)

    def add_host(self, *names: str) -> Host:
        address = f"{self._subnet}.{next(self._numbers)}"
        output_of("ip", "netns", "add", address)
        link = ["type", "veth", "peer", "name", "eth0", "netns", address]
        output_of("ip", "link", "add", f"v{address}", "up", "master", self._bridge, *link)
        for command in (f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up"):
            output_of("ip", "-netns", address, *command.split())
        self.names |= {name: [address] for name in names}
        return Host(address, f"/run/netns/{address}", self.gateway)

    def answer(self, query: bytes) -> bytes:
        """The reply to a DNS query with one question (RFC 1035, section 4.1)."""
        labels, at = [], 12
        while length := query[at]:
            labels.append(query[at + 1 : at + 1 + length].decode())
            at += 1 + length
        known = self.names.get(".".join(labels).lower())
        addresses = known if known and query[at + 1 : at + 3] == b"\0\1" else []
        header = query[:2] + struct.pack("!5H", 0x8580 if known else 0x8583, 1, len(addresses), 0, 0)
        record = struct.pack("!3HIH", 0xC00C, 1, 1, 0, 4)
        return header + query[12 : at + 5] + b"".join(record + socket.inet_aton(address) for address in addresses)


@contextmanager
def new_network() -> Iterator[Network]:
    network = Network(f"10.{_WORKER + 1}.{next(_SUBNETS)}")

    class NameServer(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            query, listener = self.request
            listener.sendto(network.answer(query), self.client_address)

    with _serving(socketserver.UDPServer((network.gateway, 53), NameServer)):
        yield network


@contextmanager
def forwarding(listen: tuple[str, int], target: tuple[str, int]) -> Iterator[None]:
    """Passes each connection on, as Docker does for a published port."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with suppress(OSError), socket.create_connection(target) as far:
                other = {self.request: far, far: self.request}
                while data := (ready := select.select(list(other), [], [])[0][0]).recv(1 << 16):
                    other[ready].sendall(data)

    class Server(socketserver.ThreadingTCPServer):
        allow_reuse_address = daemon_threads = True

    with _serving(Server(listen, Relay)):
        yield


@contextmanager
def _serving(server: socketserver.BaseServer) -> Iterator[None]:
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
