"""Stands in for Docker's engine: runs the services that Docker Compose itself reads from a file."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from cluster import Json
from commands import output_of
from containers import READ_ONLY, WRITABLE, Container, Mount, Spec, started, volume, wait_for_each, write
from image import Image
from network import Network, forwarding
from programs import installed

# A key that is in none of these fails the tests, so that none is passed over in silence.
APPLIED = {"command", "entrypoint", "environment", "healthcheck", "image", "ports", "read_only", "secrets"}
APPLIED |= {"stop_grace_period", "tmpfs", "volumes"}
NOT_APPLIED = {"pull_policy", "restart", "ulimits"}
# Every container is run this way here, so the file must ask for just that.
ALWAYS = {"cap_drop": ["ALL"], "security_opt": ["no-new-privileges:true"], "networks": {"default": None}}


@dataclass(frozen=True)
class Project:
    services: Json
    containers: dict[str, Container]

    def healthy(self, name: str) -> bool:
        check = self.services[name]["healthcheck"]
        form, *command = check["test"]
        assert form == "CMD", "the image has no shell"
        return self.containers[name].execute(*command, timeout=_seconds(check["timeout"])).returncode == 0

    def stop(self, name: str) -> None:
        self.containers[name].stop(_seconds(self.services[name]["stop_grace_period"]))


@contextmanager
def compose_up(
    text: str, variables: Mapping[str, str], image: Image, network: Network, folder: Path
) -> Iterator[Project]:
    """As `docker compose up --wait`, with the secret made as the manual says."""
    file = write(folder / "compose.yaml", text)
    write(folder / "secrets/cluster.secret", image.new_secret())
    command = [installed("docker-compose-5.5.1"), f"--file={file}", "config", "--format=json"]
    config = json.loads(output_of(*command, environment={**os.environ, "HOME": str(folder), **variables}))
    with ExitStack() as stack:
        project = Project(config["services"], {})
        for name, service in project.services.items():
            assert {key: value for key, value in service.items() if key not in APPLIED | NOT_APPLIED} == ALWAYS
            assert service["image"] == image.tag
            host = network.add_host(name)
            environment = image.environment | service["environment"]
            mounts = _mounts(config, name, image, folder)
            spec = Spec(image.root, host, image.user, environment, mounts, service.get("read_only", False))
            command = image.command(service["entrypoint"], service["command"])
            project.containers[name] = stack.enter_context(started(spec, command, folder / name))
            for port in service["ports"]:
                assert port["host_ip"] == "127.0.0.1"
                stack.enter_context(forwarding(("127.0.0.1", int(port["published"])), (host.address, port["target"])))
        names = {container: name for name, container in project.containers.items()}
        wait_for_each(names, lambda container: project.healthy(names[container]), "the services to be healthy")
        yield project


def _mounts(config: Json, name: str, image: Image, folder: Path) -> dict[str, Mount]:
    service = config["services"][name]
    mounts = {use["target"]: (Path(config["secrets"][use["source"]]["file"]), READ_ONLY) for use in service["secrets"]}
    for use in service["volumes"]:
        # A new volume is like the image's folder of that path, or else is root's.
        model = image.root / use["target"].lstrip("/")
        like = (model if model.is_dir() else image.root).stat()
        made = volume(folder / "volumes" / use["source"], (like.st_uid, like.st_gid), like.st_mode)
        mounts[use["target"]] = (made, use.get("read_only", False))
    for number, use in enumerate(service["tmpfs"]):
        target, listed = use.split(":")
        options = dict(option.split("=") for option in listed.split(","))
        owner, mode = (int(options["uid"]), int(options["gid"])), int(options["mode"], 8)
        mounts[target] = (volume(folder / f"tmpfs/{name}-{number}", owner, mode), WRITABLE)
    return mounts


def _seconds(duration: str) -> int:
    return sum(int(count) * {"m": 60, "s": 1}[unit] for count, unit in re.findall(r"(\d+)([a-z]+)", duration))
