"""The manual as data: a page's fenced blocks, the steps that they make, and its links and anchors.

This reads only as much Markdown as the manual uses.
"""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

OUTPUT_LANGUAGES = {"text", "json"}
# What a guide may show without running it. Any other block might hold commands, and is refused.
ILLUSTRATION_LANGUAGES = {"mermaid", "toml", "yaml", "rust", "python", "js"}

_FENCE = re.compile(r"(?P<indent> *)(?P<marks>`{3,}|~{3,}) *(?P<language>[^`]*)")
_HIDDEN_CODE = re.compile(r"( {4}|\t)\s*\S|[>\s]*>\s*(```|~~~)|.*<pre\b")


class PageError(Exception):
    """Something is wrong with a page. The message starts with the file and the line."""


@dataclass(frozen=True)
class Block:
    language: str
    text: str
    first_line: int
    last_line: int


@dataclass(frozen=True)
class Step:
    place: str
    commands: str
    # None where the page shows no output, and so there must be none.
    output: str | None


class Page:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.blocks: list[Block] = []
        # The lines outside of blocks, by number.
        self.prose: dict[int, str] = {}
        lines = enumerate(path.read_text(encoding="utf-8").splitlines(), start=1)
        for number, line in lines:
            if not (fence := _FENCE.fullmatch(line)):
                self.prose[number] = line
                continue
            text = ""
            for last, inner in lines:
                if inner.strip() == fence["marks"]:
                    self.blocks.append(Block(fence["language"].strip(), text, number, last))
                    break
                text += inner.removeprefix(fence["indent"]) + "\n"
            else:
                raise PageError(f"{path}:{number}: this block is never closed")

    def guide(self) -> list[Step]:
        """Every `sh` block. A page that has anything else that could be commands or their output is refused."""
        for number, line in self.prose.items():
            if _HIDDEN_CODE.match(line):
                raise PageError(f"{self.path}:{number}: code that is not in a plain fenced block would not be run")
        steps, others = self._pair()
        for block in others:
            if block.language not in ILLUSTRATION_LANGUAGES:
                raise PageError(
                    f"{self.path}:{block.first_line}: this `{block.language}` block would be neither run nor compared; "
                    "commands go in an `sh` block, and their output straight after it"
                )
        if not any(step.output for step in steps):
            raise PageError(f"{self.path}:1: a guide needs commands and their output")
        return steps

    def examples(self) -> list[Step]:
        """The `sh` blocks that show their output. Outside of the guides, one that shows none is only a sketch."""
        return [step for step in self._pair()[0] if step.output is not None]

    def anchors(self) -> set[str]:
        """Those that GitHub makes of the headings."""
        titles = [heading[1] for line in self.prose.values() if (heading := re.fullmatch(r"#{1,6} +(.*?) *", line))]
        plain = [re.sub(r"\]\([^)]*\)", "", title) for title in titles]
        slugs = Counter(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in plain)
        return {f"{slug}-{repeat}" if repeat else slug for slug, count in slugs.items() for repeat in range(count)}

    def broken_links(self) -> list[str]:
        return [
            f"{self.path}:{number}: {target}"
            for number, line in self.prose.items()
            for target in _link_targets(line)
            if not re.match(r"[a-z]+:", target) and not self._resolves(target)
        ]

    def _resolves(self, target: str) -> bool:
        name, _, anchor = target.partition("#")
        path = self.path.parent / name if name else self.path
        if name.startswith("/") or not path.exists():
            return False
        return not anchor or (path.suffix == ".md" and anchor in Page(path).anchors())

    def _pair(self) -> tuple[list[Step], list[Block]]:
        """The steps, and the blocks that are part of none."""
        steps, others, rest = [], [], list(self.blocks)
        while rest:
            block = rest.pop(0)
            if block.language == "sh":
                output = rest.pop(0).text if rest and self._is_output(block, rest[0]) else None
                steps.append(Step(f"{self.path}:{block.first_line}", block.text, output))
            else:
                others.append(block)
        return steps, others

    def _is_output(self, commands: Block, following: Block) -> bool:
        between = (self.prose[number] for number in range(commands.last_line + 1, following.first_line))
        return following.language in OUTPUT_LANGUAGES and not any(line.strip() for line in between)


def _link_targets(line: str) -> list[str]:
    without_code = re.sub(r"`[^`]*`", "", line)
    return re.findall(r"(?:\]\(|^\[[^\]]+\]: +)([^)\s]+)", without_code)
