"""The Python library, installed outside the checkout as the guide says, runs the guide's program."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from example import PYTHON_LIBRARY
from manual import ROOT, Page, Step
from programs import FIRST_ENVIRONMENT, installed
from reader import PAGE_PATIENCE_S, follow

GUIDE = Page(ROOT / "docs/guides/python.md")
PINS = Path(__file__).with_name("requirements.txt")
# A row of the guide's table of commands. They need the package, so the manual's own test cannot run them.
ROW = re.compile(r"\| `(?P<command>(?:uvicorn|curl) [^`]+)` \|(?: `(?P<output>[^`]+)`)? \|")


def run(*command: str | Path, **environment: str) -> None:
    ended = subprocess.run(
        command, env=FIRST_ENVIRONMENT | environment, capture_output=True, text=True, timeout=PAGE_PATIENCE_S
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr


def wheel(clone: Path) -> str:
    """Built by way of the source distribution, so that is complete too."""
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", clone / "dist", clone / "libraries/python")
    return str(clone / "dist/quorate-0.1.0-py3-none-any.whl")


def git_url(clone: Path) -> str:
    git: list[str | Path] = [installed("git"), "-C", clone, "-c", "user.name=Test", "-c", "user.email=test@example.com"]
    for command in (["init"], ["add", "."], ["commit", "--message", "Add the library"]):
        run(*git, *command, GIT_CONFIG_GLOBAL=os.devnull)
    return f"git+{clone.as_uri()}#subdirectory=libraries/python"


@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_the_ten_lines_protect_an_api(source: str, binary: Path, tmp_path: Path) -> None:
    # A copy, so that what is installed is the working tree and not the last commit.
    shutil.copytree(PYTHON_LIBRARY, tmp_path / "clone/libraries/python", ignore=shutil.ignore_patterns("__pycache__"))
    package = {"wheel": wheel, "git_url": git_url}[source](tmp_path / "clone")

    venv, constraints = tmp_path / "venv", tmp_path / "constraints.txt"
    constraints.write_text(re.sub(r"\[.*\]", "", PINS.read_text()))
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    pip: list[str | Path] = [sys.executable, "-m", "pip", "--python", venv, "install", "--no-compile"]
    run(*pip, package, PIP_CONSTRAINT=str(constraints))
    run(venv / "bin/python", "-I", "-c", "import quorate, quorate.asgi, quorate.wsgi")
    assert list(venv.glob("lib/*/site-packages/quorate/py.typed"))
    run(*pip, "fastapi", "uvicorn", PIP_CONSTRAINT=str(constraints))

    program = next(block.text for block in GUIDE.blocks if block.language == "python")
    assert sum(bool(line) for line in program.splitlines()) <= 10
    saving = f"PATH={shlex.quote(str(venv / 'bin'))}:$PATH\nprintf %s {shlex.quote(program)} > api.py\n"
    rows = [
        Step(f"{GUIDE.path}:{number}", f"{row['command']}\n", row["output"])
        for number, line in GUIDE.prose.items()
        if (row := ROW.fullmatch(line))
    ]
    assert len(rows) == 4
    (tmp_path / "reader").mkdir()
    follow([*GUIDE.guide(), Step(str(GUIDE.path), saving, None), *rows], binary, tmp_path / "reader")
