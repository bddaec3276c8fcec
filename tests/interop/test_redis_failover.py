"""The blocklist follows a real Redis through a failover, by its address and through real Sentinels."""

import socket
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from select import select
from socketserver import BaseRequestHandler, ThreadingTCPServer
from threading import Thread
from typing import Any

import pytest
from redis import Redis

from authority import Authority, authority_in, claims_of, health
from certificate import write_certificate
from cluster import POLL_INTERVAL_S, reserved_address, wait_until
from programs import redis, sentinel

PASSWORD = "password-of-redis-51b7"
SENTINEL_PASSWORD = "password-of-sentinel-c90e"

Reserve = Callable[[], str]


@pytest.fixture
def stack() -> Iterator[ExitStack]:
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def reserve(stack: ExitStack) -> Reserve:
    return lambda: stack.enter_context(reserved_address())


def test_a_connection_to_what_has_become_a_replica_is_opened_anew(
    binary: Path, tmp_path: Path, stack: ExitStack, reserve: Reserve
) -> None:
    old, new = reserve(), reserve()
    for address in (old, new):
        stack.enter_context(redis(tmp_path, address))
    leads_to = [old]
    floating = stack.enter_context(floating_address(leads_to))
    authority = stack.enter_context(one_node(binary, tmp_path, f"redis://{floating}"))
    before = expect_listed(authority, connect(old))

    connect(old).replicaof(*new.split(":"))
    meanwhile = revoke_one(authority)
    wait_until(lambda: "read-only replica" in redis_check(authority).get("detail", ""), "health to name the cause")
    leads_to[0] = new

    expect_listed(authority, connect(new), before, meanwhile)
    wait_until(lambda: redis_check(authority)["status"] == "healthy", "health to recover")


def test_a_sentinel_leads_to_the_promoted_replica_though_others_are_down_or_silent(
    binary: Path, tmp_path: Path, stack: ExitStack, reserve: Reserve
) -> None:
    old, new, watcher, down = reserve(), reserve(), reserve(), reserve()
    silent = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    options = ["--requirepass", PASSWORD, "--masterauth", PASSWORD, "--repl-diskless-sync-delay", "0"]
    sentinels = f"127.0.0.1:{silent.getsockname()[1]},{down},{watcher}"
    url = f"redis+sentinel://:{PASSWORD}@{sentinels}/main/3?sentinel_password={SENTINEL_PASSWORD}"

    with redis(tmp_path, old, *options):
        stack.enter_context(redis(tmp_path, new, *options, "--replicaof", *old.split(":")))
        replica = connect(new, password=PASSWORD, db=3)
        wait_until(lambda: replica.info()["master_link_status"] == "up", "the replica to have caught up")
        lines = [monitor(old), f"sentinel auth-pass main {PASSWORD}", "sentinel down-after-milliseconds main 2000"]
        stack.enter_context(sentinel(tmp_path, watcher, f"requirepass {SENTINEL_PASSWORD}", *lines))
        asked = connect(watcher, password=SENTINEL_PASSWORD)
        wait_until(lambda: asked.sentinel_slaves("main"), "the Sentinel to know the replica")
        authority = stack.enter_context(one_node(binary, tmp_path, url))
        before = expect_listed(authority, connect(old, password=PASSWORD, db=3))

    expect_listed(authority, replica, before)
    wait_until(lambda: redis_check(authority)["status"] == "healthy", "health to recover")
    log = authority.nodes[0].log.read_text()
    assert PASSWORD not in log
    assert SENTINEL_PASSWORD not in log


def test_a_replaced_primary_is_left_though_it_and_its_own_sentinel_still_say_that_it_is_one(
    binary: Path, tmp_path: Path, stack: ExitStack, reserve: Reserve
) -> None:
    old, new, cut_off, informed = reserve(), reserve(), reserve(), reserve()
    for address in (old, new):
        stack.enter_context(redis(tmp_path, address))
    stack.enter_context(sentinel(tmp_path, cut_off, monitor(old)))
    authority = stack.enter_context(one_node(binary, tmp_path, f"redis+sentinel://{cut_off},{informed}/main"))
    before = expect_listed(authority, connect(old))

    stack.enter_context(sentinel(tmp_path, informed, monitor(new), "sentinel config-epoch main 1"))

    expect_listed(authority, connect(new), before)


def test_tls_reaches_both_the_sentinel_and_the_primary(
    binary: Path, tmp_path: Path, stack: ExitStack, reserve: Reserve
) -> None:
    primary, watcher, certificate = reserve(), reserve(), write_certificate(tmp_path, "server")

    def tls(address: str) -> list[str]:
        files = ["tls-cert-file server.crt", "tls-key-file server.key", "tls-ca-cert-file server.crt"]
        return ["port 0", f"tls-port {address.split(':')[1]}", "tls-auth-clients no", "tls-replication yes", *files]

    stack.enter_context(redis(tmp_path, primary, *(word for line in tls(primary) for word in f"--{line}".split())))
    stack.enter_context(sentinel(tmp_path, watcher, *tls(watcher), monitor(primary)))
    url = f"rediss+sentinel://{watcher}/main"
    authority = stack.enter_context(one_node(binary, tmp_path, url, {"redis-ca-file": certificate}))

    expect_listed(authority, connect(primary, ssl=True, ssl_ca_certs=str(certificate)))


def test_a_name_that_no_sentinel_knows_degrades_health(
    binary: Path, tmp_path: Path, stack: ExitStack, reserve: Reserve
) -> None:
    watcher = reserve()
    stack.enter_context(sentinel(tmp_path, watcher))
    authority = stack.enter_context(one_node(binary, tmp_path, f"redis+sentinel://{watcher}/unknown"))

    wait_until(lambda: "no Sentinel names" in redis_check(authority).get("detail", ""), "health to name the cause")


def one_node(
    binary: Path, folder: Path, url: str, more: dict[str, object] | None = None
) -> AbstractContextManager[Authority]:
    return authority_in(binary, folder, {"redis-url": url, "log-level": "debug", **(more or {})}, ["n1"])


def monitor(primary: str) -> str:
    return f"sentinel monitor main {primary.replace(':', ' ')} 1"


def connect(address: str, **options: Any) -> Any:  # noqa: ANN401
    host, port = address.split(":")
    return Redis(host, int(port), decode_responses=True, **options)


def redis_check(authority: Authority) -> dict[str, str]:
    return dict(health(authority.nodes[0])["checks"]["redis"])


def revoke_one(authority: Authority) -> str:
    """Gives the key that the blocklist should come to have."""
    return f"token:revoked:{claims_of(authority.revoke(authority.open_session()))['jti']}"


def expect_listed(authority: Authority, store: Any, *earlier: str) -> str:  # noqa: ANN401
    """Revokes a token, and waits until `store` has its key and the `earlier` ones."""
    key = revoke_one(authority)
    wait_until(lambda: store.exists(key, *earlier) == 1 + len(earlier), "the blocklist to have every revoked token")
    return key


@contextmanager
def floating_address(leads_to: list[str]) -> Iterator[str]:
    """Like a name in DNS: a new connection goes where `leads_to` says now, and an open one stays where it went."""

    class Forward(BaseRequestHandler):
        def handle(self) -> None:
            host, port = leads_to[0].split(":")
            with suppress(OSError), socket.create_connection((host, int(port))) as server:
                other = {self.request: server, server: self.request}
                while data := (ready := select(list(other), [], [])[0][0]).recv(65536):
                    other[ready].sendall(data)

    with ThreadingTCPServer(("127.0.0.1", 0), Forward) as server:
        server.daemon_threads = True
        Thread(target=server.serve_forever, args=[POLL_INTERVAL_S], daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()
