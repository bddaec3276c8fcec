"""The manual's commands work, and print what it says. A page that is added is found without a change here."""

from pathlib import Path

import pytest

from manual import ROOT, Page
from reader import follow

DOCS = ROOT / "docs"
GUIDES = sorted((DOCS / "guides").rglob("*.md"))
# What the reader is told to paste before the examples of any other page.
SETUP = DOCS / "reference/example-setup.md"
WITH_EXAMPLES = [path for path in sorted(DOCS.rglob("*.md")) if path not in (*GUIDES, SETUP) and Page(path).examples()]


def test_there_are_pages_to_run() -> None:
    assert GUIDES
    assert WITH_EXAMPLES


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.stem)
def test_a_guide_can_be_followed(page: Path, binary: Path, tmp_path: Path) -> None:
    follow(Page(page).guide(), binary, tmp_path)


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.stem)
def test_the_examples_of_a_page_get_the_replies_that_it_shows(page: Path, binary: Path, tmp_path: Path) -> None:
    follow(Page(SETUP).guide() + Page(page).examples(), binary, tmp_path)
