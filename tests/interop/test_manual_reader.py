"""The check of the manual can fail: each kind of wrong page is refused, with the line at fault."""

from collections.abc import Callable
from pathlib import Path

import pytest

from cluster import wait_until
from manual import ROOT, Page, PageError
from reader import PAGE_PATIENCE_S, follow, matches

Follow = Callable[[str], None]

# Lines 1 to 7 of a page.
GOOD = "```sh\nWORD=hello; echo $WORD\n```\n\n```text\nhello\n```\n"


@pytest.fixture
def follow_page(binary: Path, tmp_path: Path) -> Follow:
    return lambda text: _follow(text, binary, tmp_path)


def test_steps_share_one_shell_and_may_be_in_a_list(follow_page: Follow) -> None:
    follow_page(GOOD + "1. Then:\n\n   ```sh\n   echo $WORD again\n   ```\n   ```text\n   hello again\n   ```\n")


@pytest.mark.parametrize(
    ("rest", "complaint"),
    [
        ("```sh\necho yes\n```\n```text\nno\n```", "the output differs"),
        ("```sh\necho not shown\n```", "the output differs"),
        ("```sh\necho a warning >&2\n```", "the output differs"),
        ("```sh\nfalse\ntrue\n```", "the shell ended with status 1"),
        ("```sh\nfalse | cat\n```", "the shell ended with status 1"),
        ("```sh\necho $NEVER_SET\n```", "the shell ended with status 1"),
        ("```sh\nif then\n```", "the shell ended with status 2"),
        ("```sh\nexit 0\n```", "the shell ended with status 0"),
        ("```sh\necho 740$N\n```", "write each port in full"),
        ("```bash\ntrue\n```", "this `bash` block would be neither run nor compared"),
        ("~~~console\n$ true\n~~~", "this `console` block"),
        ("```\ntrue\n```", "this `` block"),
        ("```text\nthe output of nothing\n```", "this `text` block"),
        ("    true", "code that is not in a plain fenced block"),
        ("> ```sh\n> true\n> ```", "code that is not in a plain fenced block"),
        ("```sh\ntrue", "this block is never closed"),
    ],
)
def test_a_wrong_page_is_refused(follow_page: Follow, rest: str, complaint: str) -> None:
    with pytest.raises(PageError, match=rf"page\.md:8: {complaint}"):
        follow_page(GOOD + rest)


def test_a_guide_with_nothing_to_compare_is_refused(follow_page: Follow) -> None:
    with pytest.raises(PageError, match="needs commands and their output"):
        follow_page("# Only prose\n")


def test_a_real_guide_with_one_wrong_word_is_refused(follow_page: Follow) -> None:
    guide = (ROOT / "docs/guides/first-token.md").read_text(encoding="utf-8")
    with pytest.raises(PageError, match=r'(?s)the output differs.*\n-  "code": "expired".*\n\+  "code": "revoked"'):
        follow_page(guide.replace('"code": "revoked"', '"code": "expired"'))


def test_a_page_gets_other_ports_than_it_names(follow_page: Follow) -> None:
    commands = "URL=http://127.0.0.1:7400; echo $URL; echo ${#URL}; [[ $URL = $QUORATE_URL ]]"
    follow_page(f"```sh\n{commands}\n```\n```text\nhttp://127.0.0.1:7400\n22\n```")


def test_what_a_page_started_is_stopped(follow_page: Follow, tmp_path: Path) -> None:
    follow_page(GOOD + "```sh\nsleep 600 &\necho $! > pid\n```")
    assert not _is_running(tmp_path / "pid")


def test_a_page_that_hangs_is_given_up_and_what_it_started_is_stopped(binary: Path, tmp_path: Path) -> None:
    with pytest.raises(PageError, match=r"page\.md:8: still running"):
        _follow(GOOD + "```sh\nsleep 600 &\necho $! > pid\nwait\n```", binary, tmp_path, patience_s=3)
    wait_until(lambda: not _is_running(tmp_path / "pid"), "the page's process to end")


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ('{"id": "…"}', '{"id": "a.b-c"}', True),
        ('{"id": "…"}', '{"id": ""}', False),
        ('{"id":"…"}', '{"id":"a","more":"b"}', False),
        ("eyJ…", "abc", False),
        ("a.c", "abc", False),
        ("NAME  ROLE", "NAME     ROLE\r\n\r\n", True),
        ("one", "one\ntwo", False),
        ("one\n…\nfour", "one\ntwo\nthree\nfour", True),
        ("one\n…\nfour", "one\ntwo\nthree", False),
    ],
)
def test_the_placeholder_stands_for_one_value_or_for_whole_lines(shown: str, printed: str, same: bool) -> None:
    assert matches(shown, printed) == same


def _follow(text: str, binary: Path, folder: Path, patience_s: float = PAGE_PATIENCE_S) -> None:
    page = folder / "page.md"
    page.write_text(text, encoding="utf-8")
    follow(Page(page).guide(), binary, folder, patience_s)


def _is_running(pid_file: Path) -> bool:
    """One that has ended and is not yet reaped has an empty command line."""
    try:
        return bool(Path("/proc", pid_file.read_text().strip(), "cmdline").read_bytes())
    except (FileNotFoundError, ProcessLookupError):
        return False
