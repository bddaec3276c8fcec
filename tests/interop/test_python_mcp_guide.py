"""The MCP guide's two programs and its table of commands, which need packages that the manual's own test lacks."""

import re
import shlex
import sys
from pathlib import Path

from example import PYTHON_LIBRARY
from manual import ROOT, Page, Step
from reader import follow

GUIDE = Page(ROOT / "docs/guides/mcp.md")
ROW = re.compile(r"\| `(?P<command>[^`]+)` \|(?: `(?P<output>[^`]+)`)? \|")
BROWSER = f"""#!{sys.executable}
import sys
from surfer import Surfer

ada = Surfer()
consent = ada.submit(ada.open(sys.argv[1]), identity="ada@example.com", password="analytical engine")
ada.submit(consent, decision="allow")
"""


def test_the_guides_client_signs_in_to_the_guides_server(binary: Path, tmp_path: Path) -> None:
    server, client = (block.text for block in GUIDE.blocks if block.language == "python")
    files = {"server.py": server, "client.py": client, "browser": BROWSER}
    modules = f"{PYTHON_LIBRARY / 'src'}:{Path(__file__).parent}"
    saving = "".join(f"printf %s {shlex.quote(text)} > {name}\n" for name, text in files.items())
    saving += f"chmod +x browser\nPATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH\n"
    saving += f"export BROWSER=$PWD/browser PYTHONDONTWRITEBYTECODE=1 PYTHONPATH={shlex.quote(modules)}\n"
    rows = [
        Step(f"{GUIDE.path}:{number}", f"{row['command']}\n", row["output"])
        for number, line in GUIDE.prose.items()
        if (row := ROW.fullmatch(line))
    ]
    assert len(rows) == 3
    follow([*GUIDE.guide(), Step(str(GUIDE.path), saving, None), *rows], binary, tmp_path)
