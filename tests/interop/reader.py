"""Does what a reader of the manual does: pastes each step into one shell, and compares what it prints with the page.

docs/README.md gives the rules for whoever writes a page.
"""

import os
import random
import re
import shlex
import signal
import socket
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from difflib import unified_diff
from pathlib import Path

from manual import PageError, Step
from programs import installed

PAGE_PATIENCE_S = 180
ANYTHING = "…"

# The ports that a page may use. All move by one distance, because `quorate dev` counts its others from the first.
PORTS = [*range(7400, 7420), *range(7500, 7520)]
_PORT = re.compile(r"(?<!\d)7[45][01]\d(?!\d)")
_COMPUTED_PORT = re.compile(r"(?<!\d)7[45]\d?[${]")

_PRELUDE = """\
set -euo pipefail
trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT
"""


def follow(steps: Sequence[Step], binary: Path, folder: Path, patience_s: float = PAGE_PATIENCE_S) -> None:
    """Raises `PageError` for the first step that fails, hangs, or prints something else than its page shows."""
    for step, printed in run(steps, binary, folder, patience_s):
        if not matches(step.output or "", printed):
            lines = unified_diff((step.output or "").splitlines(), printed.splitlines(), "page", "printed", lineterm="")
            raise PageError(f"{step.place}: the output differs\n{step.commands}\n" + "\n".join(lines))


def matches(shown: str, printed: str) -> bool:
    """`…` stands for a value with no space or double quote in it, and alone on a line for any number of lines.

    Blank lines and the width of a gap do not count, since a table's columns are as wide as its values.
    """
    value = r'[^\s"]+'
    pattern = "".join(
        r"(?:.*\n)*?" if line == ANYTHING else value.join(map(re.escape, line.split(ANYTHING))) + "\n"
        for line in _tidy(shown)
    )
    return re.fullmatch(pattern, "".join(f"{line}\n" for line in _tidy(printed))) is not None


def run(steps: Sequence[Step], binary: Path, folder: Path, patience_s: float) -> Iterator[tuple[Step, str]]:
    """Each step with what it printed, in the page's own ports, until one that did not finish."""
    with _free_ports() as distance:
        script = _PRELUDE
        for index, step in enumerate(steps):
            printed, finished = (shlex.quote(str(folder / f"{index}.{kind}")) for kind in ("printed", "finished"))
            script += f"{{\n{_moved(step, distance)}}} >{printed} 2>&1\n: >{finished}\n"
        ending = _run_script(script, folder, _environment(binary, folder, distance), patience_s)

    for index, step in enumerate(steps):
        output = folder / f"{index}.printed"
        printed = _moved_back(output.read_text(errors="replace"), distance) if output.exists() else ""
        if not (folder / f"{index}.finished").exists():
            raise PageError(f"{step.place}: {ending}\n{step.commands}\n{printed}")
        yield step, printed


def _tidy(text: str) -> list[str]:
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def _moved(step: Step, distance: int) -> str:
    if _COMPUTED_PORT.search(step.commands):
        raise PageError(f"{step.place}: write each port in full, or it cannot be replaced by a free one")
    commands = re.sub(r"\bquorate dev\b(?!.*--port)", f"quorate dev --port {PORTS[0]}", step.commands)
    return _PORT.sub(lambda port: str(int(port[0]) + distance), commands)


def _moved_back(printed: str, distance: int) -> str:
    ports = {str(port + distance): str(port) for port in PORTS}
    return re.sub(r"(?:(?<=:)|(?<=%3A))\d+", lambda port: ports.get(port[0], port[0]), printed)


def _environment(binary: Path, folder: Path, distance: int) -> dict[str, str]:
    """A newcomer's: no saved login, no proxy and no settings."""
    (folder / "examples").symlink_to(Path(__file__).resolve().parents[2] / "examples")
    (folder / "bin").mkdir()
    (folder / "bin/quorate").symlink_to(binary)
    (folder / "bin/quorate-ten-lines").symlink_to(binary.with_name("quorate-ten-lines"))
    return {
        "PATH": f"{folder / 'bin'}:{os.environ['PATH']}",
        "HOME": str(folder),
        "TMPDIR": str(folder),
        "LC_ALL": "C.UTF-8",
        # The command line's default, moved like every other port.
        "QUORATE_URL": f"http://127.0.0.1:{PORTS[0] + distance}",
        # No page depends on how full this machine's disk is.
        "QUORATE_DISK_DEGRADED_PERCENT": "101",
        "QUORATE_DISK_UNHEALTHY_PERCENT": "101",
    }


def _run_script(script: str, folder: Path, environment: dict[str, str], patience_s: float) -> str:
    """Says how the shell ended. What it started is stopped: by its trap, or else by killing its process group."""
    (folder / "script").write_text(script)
    log = folder / "shell.log"
    with log.open("wb") as out:
        shell = subprocess.Popen(
            [installed("bash"), "script"],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=out,
            start_new_session=True,
        )
    try:
        return f"the shell ended with status {shell.wait(patience_s)} {log.read_text()}"
    except subprocess.TimeoutExpired:
        return f"still running when the page's {patience_s} s were up"
    finally:
        if shell.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
            shell.wait(PAGE_PATIENCE_S)


@contextmanager
def _free_ports() -> Iterator[int]:
    """A distance at which all of `PORTS` are held. They are below those that the system hands out."""
    for distance in random.sample(range(3_000, 25_000), 100):
        with ExitStack() as holders:
            try:
                for port in PORTS:
                    holder = holders.enter_context(socket.socket())
                    holder.bind(("127.0.0.1", port + distance))
                    # Only after binding, so that a port that another run holds is seen to be taken. A node, which
                    # sets this too, can still listen.
                    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            except OSError:
                continue
            yield distance
            return
    raise RuntimeError("found no free range of ports")
