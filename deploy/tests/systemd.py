"""Stands in for systemd: runs the unit on machines that are set up as the manual says, with the image as their disk."""

import functools
import shlex
import subprocess
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from commands import output_of
from containers import READ_ONLY, WRITABLE, Container, Spec, started, volume, wait_for_each, write
from image import Image
from named_certificates import Certificates
from network import Network

SETTINGS = "/etc/quorate/quorate.toml"
NAMES = ("n1", "n2", "n3")

Unit = dict[str, list[str]]


def read_unit(text: str) -> Unit:
    unit = defaultdict(list)
    for line in text.splitlines():
        if "=" in line and not line.startswith("#"):
            directive, value = line.split("=", 1)
            unit[directive].append(value)
    return unit


@contextmanager
def machines(
    unit: Unit, settings: str, certificates: Certificates, image: Image, network: Network, folder: Path
) -> Iterator[list[Container]]:
    """Three ready nodes. Only `name` is edited in their settings."""
    user = (_id(image.root / "etc/passwd", *unit["User"]), _id(image.root / "etc/group", *unit["Group"]))
    secret = image.new_secret()
    with ExitStack() as stack:
        nodes = []
        for name in NAMES:
            disk = folder / name
            etc = volume(disk / "etc", (0, user[1]), 0o750)
            files = {"quorate.toml": settings.replace('name = "n1"', f'name = "{name}"'), "cluster.secret": secret}
            files |= {file.name: file.read_text() for file in (certificates.chain, certificates.key)}
            for file, content in files.items():
                write(etc / file, content, 0o640, user[1])
            mounts = {"/etc/quorate": (etc, READ_ONLY), "/tmp": (volume(disk / "tmp", (0, 0), 0o1777), WRITABLE)}
            for kind, parent in (("State", "/var/lib"), ("Runtime", "/run")):
                made = volume(disk / kind, user, int(unit[f"{kind}DirectoryMode"][0], 8))
                mounts[f"{parent}/{unit[f'{kind}Directory'][0]}"] = (made, WRITABLE)
            spec = Spec(
                image.root,
                network.add_host(f"{name}.example.com"),
                user,
                dict(word.split("=", 1) for line in unit["Environment"] for word in shlex.split(line)),
                mounts,
                read_only=unit["ProtectSystem"] == ["strict"],
                umask=int(unit["UMask"][0], 8),
                system_calls=_allowed(unit["SystemCallFilter"]),
            )
            nodes.append(stack.enter_context(started(spec, shlex.split(unit["ExecStart"][0]), disk / "unit")))
        wait_for_each(nodes, lambda node: probe(node).returncode == 0, "the nodes to be ready")
        yield nodes


def probe(node: Container) -> subprocess.CompletedProcess[str]:
    return node.execute("/usr/local/bin/quorate", "probe", "--config", SETTINGS)


def _id(database: Path, name: str) -> int:
    return next(int(line.split(":")[2]) for line in database.read_text().splitlines() if line.startswith(f"{name}:"))


def _allowed(filters: list[str]) -> list[str]:
    allowed = _system_calls("@default")
    for line in filters:
        named = frozenset().union(*map(_system_calls, line.removeprefix("~").split()))
        allowed = allowed - named if line.startswith("~") else allowed | named
    return sorted(allowed)


@functools.cache
def _system_calls(name: str) -> frozenset[str]:
    if not name.startswith("@"):
        return frozenset([name])
    lines = [line.strip() for line in output_of("systemd-analyze", "syscall-filter", name).splitlines()[1:]]
    return frozenset().union(*(_system_calls(line) for line in lines if line and not line.startswith("#")))
