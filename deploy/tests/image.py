"""The image of deploy/Dockerfile, built by buildah around a binary that is already compiled."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cluster import Json
from commands import DEPLOY, output_of
from programs import installed


@dataclass(frozen=True)
class Image:
    tag: str
    root: Path
    config: Json
    buildah_run: list[str]

    @property
    def environment(self) -> dict[str, str]:
        return dict(variable.split("=", 1) for variable in self.config["Env"])

    @property
    def user(self) -> tuple[int, int]:
        user, group = self.config["User"].split(":")
        return int(user), int(group)

    def command(self, entrypoint: list[str] | None = None, arguments: list[str] | None = None) -> list[str]:
        if entrypoint:
            return [*entrypoint, *(arguments or [])]
        return [*self.config["Entrypoint"], *(arguments or self.config["Cmd"])]

    def new_secret(self) -> str:
        return output_of(*self.buildah_run, *self.command(arguments=["secret"]))


@contextmanager
def built_image(binary: Path, folder: Path) -> Iterator[Image]:
    tag = output_of(binary, "--version").strip().replace(" ", ":")
    buildah = [installed("buildah"), f"--root={folder}/store", f"--runroot={folder}/run", "--storage-driver=vfs"]
    try:
        output_of(DEPLOY / "image/gather", binary, folder / "stage/image")
        flags = ["--isolation=chroot", "--pull-never", f"--build-context=build={folder}/stage", f"--tag={tag}"]
        output_of(*buildah, "build", *flags, f"--file={DEPLOY}/Dockerfile", DEPLOY.parent)
        config = json.loads(output_of(*buildah, "inspect", "--type=image", tag))["OCIv1"]["config"]
        # Running a container leaves mount points in it, so the files are read from another.
        unpacked, working = (output_of(*buildah, "from", "--pull-never", tag).strip() for _ in range(2))
        root = Path(output_of(*buildah, "mount", unpacked).strip())
        yield Image(tag, root, config, [*buildah, "run", "--isolation=chroot", working])
    finally:
        shutil.rmtree(folder, ignore_errors=True)
