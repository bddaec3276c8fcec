"""Processes that see only the image's files, their mounts and their host's network, and have no privilege."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from cluster import PATIENCE_S, Json, wait_until
from commands import checked
from network import Host

Mount = tuple[Path, bool]
READ_ONLY, WRITABLE = True, False


class Stopped(Exception):
    """A container has ended when it should be running."""


@dataclass(frozen=True)
class Spec:
    image: Path
    host: Host
    user: tuple[int, int]
    environment: Mapping[str, str]
    mounts: Mapping[str, Mount]
    read_only: bool = True
    groups: list[int] = field(default_factory=list)
    search_domains: list[str] = field(default_factory=list)
    umask: int = 0o022
    system_calls: list[str] | None = None


class Container:
    def __init__(self, spec: Spec, command: list[str], folder: Path) -> None:
        (folder / "scratch").mkdir(parents=True)
        search = f"search {' '.join(spec.search_domains)}\noptions ndots:5\n" if spec.search_domains else ""
        resolver = write(folder / "resolv.conf", f"nameserver {spec.host.name_server}\n{search}")
        hosts = write(folder / "hosts", "127.0.0.1 localhost\n")
        mounts = {path: (Path(path), WRITABLE) for path in ("/dev/null", "/dev/random", "/dev/urandom", "/proc")}
        mounts |= {"/etc/resolv.conf": (resolver, READ_ONLY), "/etc/hosts": (hosts, READ_ONLY)}
        self.spec = replace(spec, mounts={**mounts, **spec.mounts})
        self.address = spec.host.address
        self.log = folder / "log"
        file = write(folder / "spec.json", json.dumps(asdict(self.spec), default=str))
        self._enter = [sys.executable, "-I", "-S", str(Path(__file__).with_name("enter.py")), str(file)]
        with self.log.open("wb") as out:
            self.process = subprocess.Popen([*self._enter, *command], stdin=subprocess.DEVNULL, stdout=out, stderr=out)

    def execute(self, *command: str, timeout: float = PATIENCE_S) -> subprocess.CompletedProcess[str]:
        """As `docker exec` or `kubectl exec`."""
        return subprocess.run([*self._enter, *command], input="", capture_output=True, text=True, timeout=timeout)

    def quorate(self, *arguments: str) -> Json:
        """The result of an operator's command that is expected to work."""
        result: Json = json.loads(checked(self.execute("quorate", *arguments, "--json")))
        return result

    def file(self, path: str) -> Path:
        """Where a path in one of its volumes is on this machine."""
        target = max((target for target in self.spec.mounts if Path(path).is_relative_to(target)), key=len)
        return self.spec.mounts[target][0] / Path(path).relative_to(target)

    def check_running(self) -> None:
        if (status := self.process.poll()) is not None:
            raise Stopped(f"status {status}: {self.log.read_text()}")

    def stop(self, grace_s: float) -> None:
        """Fails unless SIGTERM ends it well, and in time."""
        self.process.terminate()
        assert self.process.wait(grace_s) == 0, self.log.read_text()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait(PATIENCE_S)


@contextmanager
def started(spec: Spec, command: list[str], folder: Path) -> Iterator[Container]:
    container = Container(spec, command, folder)
    try:
        yield container
    finally:
        container.kill()


def wait_for_each(containers: Iterable[Container], condition: Callable[[Container], object], what: str) -> None:
    """Fails as soon as one of them stops."""
    everyone = list(containers)
    waiting = set(everyone)

    def done() -> bool:
        for container in everyone:
            container.check_running()
        waiting.difference_update([container for container in waiting if condition(container)])
        return not waiting

    wait_until(done, what)


def volume(path: Path, owner: tuple[int, int], mode: int) -> Path:
    path.mkdir(parents=True, exist_ok=True)
    os.chown(path, *owner)
    path.chmod(mode)
    return path


def write(path: Path, content: str | bytes, mode: int = 0o644, group: int = 0) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    os.chown(path, 0, group)
    path.chmod(mode)
    return path
