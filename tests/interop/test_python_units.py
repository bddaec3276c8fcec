"""What the Python library does with no real node: its settings, its memory, its clock and its exit."""

import json
import math
import os
import ssl
import subprocess
import sys
import threading
from collections.abc import Hashable
from typing import Any

import pytest
from websockets.sync.server import ServerConnection, serve

from cluster import PATIENCE_S, Json, wait_until
from example import PYTHON_LIBRARY
from quorate import AsyncQuorate, ProtectedResource, Quorate, asgi, wsgi
from quorate._answers import Yes
from quorate._clock import FasterOfTwo, now
from quorate._memory import Memory
from quorate._urls import Target, Url, url_of
from quorate.fastapi import Bearer

NODES = ["http://127.0.0.1:7400"]
YES = Yes("ada")


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"nodes": []}, "a list"),
        ({"nodes": NODES[0]}, "a list"),
        ({"nodes": [*NODES, "127.0.0.1:7401"]}, "node 2 must be http"),
        ({"nodes": ["http://127.0.0.1:hunter2"]}, "node 1 must be http"),
        ({"nodes": ["http://127.0.0.1/a\r\nb"]}, "node 1 must be http"),
        ({"nodes": ["http://api:hunter2@127.0.0.1"]}, "cannot have a user"),
        ({"ssl": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)}, "must be https"),
        ({"ssl": False}, "SSLContext"),
        ({"client_id": "api"}, "needs a client_secret"),
        ({"client_secret": "hunter2"}, "needs a client_id"),
        ({"client_id": "api", "client_secret": "hunter2\n"}, "client_secret must be"),
        ({"audience": ""}, "audience must be"),
        ({"tenant": "*"}, "needs an audience"),
        ({"timeout": 0}, "timeout must be"),
        ({"deadline": math.nan}, "deadline must be"),
        ({"max_answers": 0}, "max_answers must be"),
        ({"name": "a\r\nb"}, "name must be"),
        ({"name": "a" * 129}, "name must be"),
        ({"metrics": "yes"}, "metrics must be"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_at_once(settings: Json, complaint: str) -> None:
    with pytest.raises(ValueError, match=complaint) as raised:
        Quorate(**Json(nodes=NODES) | settings)
    assert "hunter2" not in str(raised.value)


def test_middleware_refuses_what_would_leave_it_open() -> None:
    app: Any = None
    blocking: Any = Quorate(NODES)
    awaitable: Any = AsyncQuorate(NODES)
    with pytest.raises(TypeError, match=r"needs quorate\.Quorate"):
        wsgi.QuorateMiddleware(app, awaitable)
    with pytest.raises(TypeError, match=r"needs quorate\.AsyncQuorate"):
        asgi.QuorateMiddleware(app, blocking)
    with pytest.raises(TypeError, match=r"needs quorate\.AsyncQuorate"):
        Bearer(blocking)
    with pytest.raises(ValueError, match="a list of paths"):
        wsgi.QuorateMiddleware(app, blocking, open_paths="/")


@pytest.mark.parametrize(
    ("audience", "options", "complaint"),
    [
        ("api", {"public_url": "api.example"}, "public_url must be"),
        ("api", {"public_url": "https://ada@api.example"}, "public_url must be"),
        ("api", {"public_url": "https://api.example/?a"}, "public_url must be"),
        ("api", {"public_url": "https://api.example:port"}, "public_url must be"),
        ("api", {"dpop_nonce": "false"}, "dpop_nonce must be"),
        ("api", {"protected_resource": ProtectedResource(NODES[0])}, "needs an audience that is"),
        (None, {"protected_resource": ProtectedResource(NODES[0])}, "needs an audience that is"),
        ('https://api.example/"', {"protected_resource": ProtectedResource(NODES[0])}, "needs an audience that is"),
    ],
)
def test_an_option_that_cannot_work_is_refused_at_once(audience: str | None, options: Json, complaint: str) -> None:
    with pytest.raises(ValueError, match=complaint):
        Bearer(AsyncQuorate(NODES, audience=audience), **options)


def test_a_protected_resource_needs_an_issuer_and_a_list_of_scopes() -> None:
    with pytest.raises(ValueError, match="issuer must be"):
        ProtectedResource("auth.example")
    for scopes in ("notes", ["read write"], ['a"b'], [""]):
        with pytest.raises(ValueError, match="scopes must be"):
            ProtectedResource(NODES[0], scopes)


@pytest.mark.parametrize(
    ("prefix", "mount", "path", "raw", "expected"),
    [
        ("", b"", b"/a/b", b"/a%2Fb?c=/d", "/a%2Fb"),
        ("", b"", "/é ?#%\\".encode(), b"", "/%C3%A9%20%3F%23%25%5C"),
        ("", b"", b"/a\\b#c", b"/a\\b#c", "/a%5Cb%23c"),
        ("", b"", b"/me", b"http://other.example/me", "/me"),
        ("", b"/v2", b"/v2/me", b"/me", "/v2/me"),
        ("/v2/", b"", b"/me", b"/me", "/v2/me"),
        ("/v2", b"", b"/v2/me", b"/v2/me", "/v2/v2/me"),
        ("/v2", b"/v2", b"/v2/me", b"/v2/me", "/v2/me"),
        ("/v2", b"/v22", b"/v22/me", b"/v22/me", "/v2/v22/me"),
        ("", b"", b"@other.example/me", b"@other.example/me", None),
        ("", b"", b"/admin/../me", b"/admin/%2e%2E/me", None),
    ],
)
def test_the_url_that_a_proof_must_name(
    prefix: str, mount: bytes, path: bytes, raw: bytes, expected: str | None
) -> None:
    origin = "https://api.example"
    assert url_of(Target("GET", path, mount, raw), Url(origin, prefix)) == (expected and origin + expected)


def test_the_log_says_once_that_proofs_need_a_public_url(caplog: pytest.LogCaptureFixture) -> None:
    app: Any = None
    start_response: Any = lambda status, *_: statuses.append(status)  # noqa: E731
    statuses: list[str] = []
    middleware = wsgi.QuorateMiddleware(app, Quorate(NODES, audience="api"))
    for _ in range(2):
        middleware({"REQUEST_METHOD": "GET", "PATH_INFO": "/", "HTTP_AUTHORIZATION": "DPoP token"}, start_response)
    assert statuses == ["401 Unauthorized"] * 2
    assert caplog.text.count("public_url") == 1


def test_an_answer_that_leaves_memory_takes_its_tags_with_it() -> None:
    memory = Memory(2, lambda: None)
    memory.extend_lease(now(), 3600)
    for key in "abcc":
        memory.keep(key, YES, math.inf, [key, key, "shared"])
    assert [memory.recall(key) for key in "abc"] == [None, YES, YES]
    assert memory._keys_by_tag == {"b": {"b"}, "c": {"c"}, "shared": {"b", "c"}}
    memory.forget(["shared"])
    assert (memory._answers, memory._keys_by_tag) == ({}, {})


def test_a_lease_that_arrives_during_a_look_up_does_not_cover_it() -> None:
    memory = Memory(2, lambda: None)
    memory.keep("token", YES, math.inf, ["session"])

    class Interrupted(dict[Hashable, Any]):
        def get(self, key: Hashable, _: object = None) -> Any:  # noqa: ANN401
            found = self[key]
            memory.forget(["session"])
            memory.extend_lease(now(), 3600)
            return found

    vars(memory)["_answers"] = Interrupted(memory._answers)
    assert memory.recall("token") is None


def test_memory_is_of_no_use_to_a_child_that_ran_no_fork_hook(monkeypatch: pytest.MonkeyPatch) -> None:
    memory, child = Memory(2, lambda: None), os.getpid() + 1
    memory.extend_lease(now(), 3600)
    memory.keep("token", YES, math.inf, [])
    monkeypatch.setattr(os, "getpid", lambda: child)
    assert memory.recall("token") is None


def test_without_a_boot_clock_a_suspend_counts_and_a_step_back_does_not() -> None:
    monotonic, wall = iter([0, 1, 2, 3, 4]), iter([1000, 1001, 500, 601, 602])
    clock = FasterOfTwo(lambda: next(monotonic), lambda: next(wall))
    assert [clock() for _ in range(4)] == [1, 2, 103, 104]


def test_an_interpreter_that_exits_releases_its_lease() -> None:
    heard: list[str] = []

    def node(socket: ServerConnection) -> None:
        for message in map(json.loads, socket):
            heard.append(message["type"])
            if message["type"] == "validate":
                body = {"valid": True, "claims": {"sub": "ada"}}
                socket.send(json.dumps({"type": "answer", "id": message["id"], "status": 200, "body": body}))

    with serve(node, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        nodes = [f"http://127.0.0.1:{server.socket.getsockname()[1]}"]
        settings = f"{nodes}, client_id='api', client_secret='s', timeout={PATIENCE_S}, deadline={PATIENCE_S}"
        program = f"from quorate import Quorate; quorate = Quorate({settings}); quorate.authenticate('token')"
        environment = os.environ | {"PYTHONPATH": str(PYTHON_LIBRARY / "src")}
        ended = subprocess.run(
            [sys.executable, "-X", "dev", "-c", program], env=environment, capture_output=True, timeout=PATIENCE_S
        )
        assert (ended.returncode, ended.stderr) == (0, b"")
        wait_until(lambda: len(heard) == 3, "the release")
    assert heard == ["renew", "validate", "release"]
