"""Every link in the manual leads somewhere, and so does every mention of it in other files."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import pytest

from manual import ROOT, Page

PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md"), ROOT / "examples/README.md"])
NOT_SOURCE = {".git", ".quorate-dev", ".venv", "node_modules", "target"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_and_anchor_resolves(page: Path) -> None:
    assert Page(page).broken_links() == []


def test_the_index_lists_every_page() -> None:
    index = ROOT / "docs/README.md"
    listed = index.read_text(encoding="utf-8")
    pages = [str(page.relative_to(index.parent)) for page in index.parent.rglob("*.md") if page != index]
    assert [page for page in pages if f"]({page})" not in listed] == []


def test_every_page_that_another_file_names_exists() -> None:
    mentions = {
        (str(path.relative_to(ROOT)), name)
        for path in _sources()
        for name in re.findall(r"\bdocs/[\w/-]+\.(?:md|png|svg)\b", path.read_text(encoding="utf-8", errors="replace"))
    }
    assert ("deploy/check", "docs/reference/runbook.md") in mentions
    assert [(path, name) for path, name in sorted(mentions) if not (ROOT / name).is_file()] == []


def test_a_missing_file_or_anchor_is_found(tmp_path: Path) -> None:
    (tmp_path / "other.md").write_text("# Roles (RBAC)\n## `Twice`\n## Twice\n```sh\n# A comment\n```\n")
    good = ["other.md", "other.md#roles-rbac", "other.md#twice-1", "#here", "https://example.com/#elsewhere"]
    bad = ["absent.md", "other.md#roles", "other.md#twice-2", "other.md#a-comment", "#there"]
    page = tmp_path / "page.md"
    page.write_text("# Here\n" + " ".join(f"[`link`]({target})" for target in good + bad) + " `[code](absent.md)`")
    assert Page(page).broken_links() == [f"{page}:2: {target}" for target in bad]


def _sources() -> Iterator[Path]:
    for folder, folders, names in os.walk(ROOT):
        folders[:] = [name for name in folders if name not in NOT_SOURCE]
        yield from (path for name in names if (path := Path(folder, name)).is_file())
