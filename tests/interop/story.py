"""Reads the scripted conversations, whose format is in tests/holders/README.md."""

import json
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cluster import Json

FOLDER = Path(__file__).parents[1] / "holders/conversations"
MEMBER = re.compile(r"([a-z_]+)=(.*)", re.DOTALL)


@dataclass(frozen=True)
class Clause:
    words: list[str]
    members: Json


@dataclass(frozen=True)
class Step:
    place: str
    text: str
    clause: Clause
    # What follows `->`.
    result: Clause | None


@dataclass(frozen=True)
class Story:
    name: str
    steps: list[Step]
    # The values of `timeout_ms` to try in turn. It is empty unless the story needs the holder to give up.
    timeouts: list[int]


def stories() -> list[Story]:
    return [story for path in sorted(FOLDER.rglob("*.story")) for story in _read(path)]


def _read(path: Path) -> list[Story]:
    """One story for each `case` of the file."""
    name = str(path.relative_to(FOLDER).with_suffix(""))
    cases: dict[str, str] = {}
    timeouts: list[int] = []
    lines: dict[str, str] = {}
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1):
        match line.split(maxsplit=2):
            case ["case", label, text]:
                cases[f"{name}:{label}"] = text
            case ["timeouts", *_]:
                timeouts = [int(word) for word in line.split()[1:]]
            case [first, *_] if not first.startswith("#"):
                lines[f"{path.name}:{number}"] = line
    return [
        Story(title, [_step(place, line.replace("$case", text)) for place, line in lines.items()], timeouts)
        for title, text in (cases or {name: ""}).items()
    ]


def _step(place: str, text: str) -> Step:
    words = shlex.split(text)
    if "->" not in words:
        return Step(place, text, _clause(words), None)
    arrow = words.index("->")
    return Step(place, text, _clause(words[:arrow]), _clause(words[arrow + 1 :]))


def _clause(words: list[str]) -> Clause:
    members = {found[1]: _value(found[1], found[2]) for word in words if (found := MEMBER.fullmatch(word))}
    return Clause([word for word in words if not MEMBER.fullmatch(word)], members)


def _value(name: str, text: str) -> Any:  # noqa: ANN401
    try:
        return json.loads(text)
    except ValueError:
        return text.split(",") if name == "tags" else text
