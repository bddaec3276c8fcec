"""Other people's servers, run as child processes on loopback."""

import json
import os
import shutil
import socket
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import pytest

from cluster import PATIENCE_S, Json, wait_until

# From before any fixture made the tests' own certificate the only one to trust. An installer must reach its registry.
FIRST_ENVIRONMENT = dict(os.environ)


def installed(program: str) -> str:
    return shutil.which(program) or pytest.fail(f"{program} is not on the PATH; see .ci/install")


def redis(folder: Path, address: str, *options: str) -> AbstractContextManager[object]:
    host, port = address.split(":")
    command = [installed("redis-server"), "--bind", host, "--port", port, "--save", "", *options]
    return listening(command, address, folder / f"redis-{port}.log")


def sentinel(folder: Path, address: str, *lines: str) -> AbstractContextManager[object]:
    """A Sentinel needs its configuration in a file, which it rewrites."""
    host, port = address.split(":")
    configuration = folder / f"sentinel-{port}.conf"
    configuration.write_text("\n".join([f"bind {host}", f"port {port}", *lines, ""]))
    command = [installed("redis-server"), str(configuration), "--sentinel"]
    return listening(command, address, folder / f"sentinel-{port}.log")


def nginx(folder: Path, address: str, file: str = "nginx.conf") -> AbstractContextManager[object]:
    """Runs the `file` in `folder`, as one process so that a kill leaves no worker behind."""
    command = [installed("nginx"), "-p", str(folder), "-c", file, "-g", "master_process off;"]
    return listening(command, address, folder / "nginx.log")


def node_script(name: str, folder: Path, address: str, settings: Json) -> AbstractContextManager[object]:
    script = Path(__file__).parent / "node" / f"{name}.js"
    argument = json.dumps({"port": int(address.split(":")[1]), **settings})
    return listening([installed("node"), str(script), argument], address, folder / f"{name}.log")


@contextmanager
def listening(
    command: list[str], address: str, log: Path, environment: Mapping[str, str] | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("wb") as out:
        server = subprocess.Popen(
            command, cwd=log.parent, env=environment, stdin=subprocess.DEVNULL, stdout=out, stderr=out
        )
    try:
        wait_until(lambda: server.poll() is not None or _listens(address), f"{command[0]} to listen")
        assert server.poll() is None, log.read_text()
        yield server
    finally:
        server.kill()
        server.wait(PATIENCE_S)


def _listens(address: str) -> bool:
    host, port = address.split(":")
    with socket.socket() as probe:
        return probe.connect_ex((host, int(port))) == 0
