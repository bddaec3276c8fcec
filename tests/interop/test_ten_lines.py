"""The programs that the manual shows are the ones that the tests run."""

from manual import ROOT, Page


def first_block(page: str, language: str) -> str:
    return next(block.text for block in Page(ROOT / page).blocks if block.language == language)


def test_the_rust_guide_shows_the_program_that_it_runs() -> None:
    program = (ROOT / "examples/axum/src/ten_lines.rs").read_text()
    assert first_block("docs/guides/rust.md", "rust") == program
    assert len(program.splitlines()) <= 10


def test_the_readme_shows_the_python_guides_program() -> None:
    assert first_block("README.md", "python") == first_block("docs/guides/python.md", "python")
