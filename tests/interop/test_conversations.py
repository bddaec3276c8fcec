"""Every library that holds a service lease has the same conversations with scripted nodes.

Set QUORATE_HOLDER to the command of another program, and the stories are played to that one instead.
"""

import asyncio
import os
import shlex
import sys
from pathlib import Path

import pytest

from conversation import play
from holder_program import Program
from programs import installed
from story import FOLDER, Story, stories

HOLDERS = FOLDER.parent
OTHER = os.environ.get("QUORATE_HOLDER")
STORIES = stories()


@pytest.fixture(params=["other"] if OTHER else ["rust", "python-sync", "python-asyncio", "nodejs"])
def program(request: pytest.FixtureRequest) -> Program:
    match request.param:
        case "rust":
            binary: Path = request.getfixturevalue("binary")
            return Program([_existing(binary.with_name("quorate-holder"))])
        case "python-sync" | "python-asyncio":
            settings = {"asyncio": request.param == "python-asyncio"}
            environment = {"PYTHONPATH": _existing(HOLDERS.parents[1] / "libraries/python/src")}
            return Program([sys.executable, _existing(HOLDERS / "holder.py")], settings, environment)
        case "nodejs":
            return Program([installed("node"), _existing(HOLDERS / "holder.js")])
    return Program(shlex.split(OTHER or ""))


@pytest.mark.parametrize("story", STORIES, ids=lambda story: story.name)
def test_the_holder_plays_its_part(program: Program, story: Story) -> None:
    try:
        asyncio.run(play(story, program))
    except AssertionError as failure:
        # The story's line and the transcript say more than the runner's stack.
        raise pytest.fail.Exception(str(failure), pytrace=False) from None


def test_every_file_among_the_conversations_is_played() -> None:
    files = {path.relative_to(FOLDER) for path in FOLDER.rglob("*") if path.is_file()}
    assert files
    assert files == {Path(f"{story.name.partition(':')[0]}.story") for story in STORIES if story.steps}


def _existing(path: Path) -> str:
    return str(path) if path.exists() else pytest.fail(f"{path} is missing")
