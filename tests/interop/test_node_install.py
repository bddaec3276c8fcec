"""The Node.js library as a user gets it: installed in a folder of their own, and then the guide's ten lines."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest
import requests

from authority import Authority, bearer, definite
from cluster import PATIENCE_S, Json, reserved_address
from programs import FIRST_ENVIRONMENT, installed, listening

ROOT = Path(__file__).resolve().parents[2]
PINNED = json.loads((ROOT / "tests/interop/node/package.json").read_text())["dependencies"]


def run(program: str, *arguments: str, folder: Path) -> str:
    command = [installed(program), *arguments]
    done = subprocess.run(
        command, cwd=folder, env=FIRST_ENVIRONMENT, capture_output=True, text=True, timeout=5 * PATIENCE_S
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.fixture(params=["tarball", "git"])
def project(request: pytest.FixtureRequest, tmp_path: Path) -> Path:
    """From git, it has the last commit, and not the working tree."""
    source = f"git+{ROOT.as_uri()}"
    if request.param == "tarball":
        source = "./" + run("npm", "pack", "--silent", str(ROOT / "libraries/node"), folder=tmp_path)
    (tmp_path / "package.json").write_text("{}")
    others = [f"{name}@{PINNED[name]}" for name in ("express", "ws")]
    run("npm", "install", "--prefer-offline", "--no-audit", "--no-fund", source, *others, folder=tmp_path)
    return tmp_path


def test_once_installed_it_protects_an_api_in_ten_lines(project: Path, authority: Authority) -> None:
    assert run("node", "--print", "typeof require('quorate/fastify').requireRole", folder=project) == "function"
    (project / "typed.mts").write_text('import { Quorate } from "quorate";\nnew Quorate({ nodes: [] }).close();\n')
    compiler = str(ROOT / "tests/interop/node/node_modules/typescript/bin/tsc")
    run(
        "node", compiler, "--strict", "--noEmit", "--module", "nodenext", "--lib", "es2022", "typed.mts", folder=project
    )

    program = re.findall(r"```js\n(.*?)```", (ROOT / "docs/guides/nodejs.md").read_text(), re.DOTALL)[0]
    assert len(program.splitlines()) <= 10
    (project / "app.mjs").write_text(program)
    client_id, secret = authority.add_client(permissions=["lease"])
    user = authority.add_user()
    session = authority.open_session(user)

    with reserved_address() as address:
        environment = os.environ | {"CLIENT_ID": client_id, "CLIENT_SECRET": secret, "AUDIENCE": "api"}
        environment |= {"NODES": ",".join(node.url for node in authority.nodes), "PORT": address.split(":")[1]}

        def get(path: str, tokens: Json) -> requests.Response:
            return definite(lambda: requests.get(f"http://{address}{path}", headers=bearer(tokens), timeout=PATIENCE_S))

        with listening([installed("node"), "app.mjs"], address, project / "app.log", environment):
            assert get("/me", session).json() == {"subject": user}
            assert get("/documents", session).status_code == 403
            authority.allow(user, "read")
            assert get("/documents", session).status_code == 200
            assert get("/me", authority.revoke(session, on=authority.nodes[2])).status_code == 401
    assert "every request will ask a node" not in (project / "app.log").read_text()
