"""A grpcio client, generated from the published .proto file and nothing else."""

import base64
import importlib
import itertools
import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

import grpc
import pytest

import quorate
from authority import AUDIENCE, Authority
from cluster import PATIENCE_S

PROTO = Path(__file__).parents[2] / "proto"


@pytest.fixture(scope="module")
def messages(tmp_path_factory: pytest.TempPathFactory) -> Iterator[ModuleType]:
    out = tmp_path_factory.mktemp("generated")
    protoc = [
        sys.executable,
        "-m",
        "grpc_tools.protoc",
        f"-I{PROTO}",
        f"--python_out={out}",
        f"--grpc_python_out={out}",
    ]
    subprocess.run([*protoc, "quorate/v1/tokens.proto"], check=True, timeout=PATIENCE_S)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(out)
        # As if the code had been on the path from the start. It shares the name `quorate` with the Python library.
        importlib.reload(quorate)
        yield importlib.import_module("quorate.v1.tokens_pb2")


@pytest.fixture(scope="module")
def stubs(lasting_authority: Authority, messages: ModuleType) -> Iterator[list[Any]]:
    """One for each node."""
    services = importlib.import_module(f"{messages.__name__}_grpc")
    with ExitStack() as stack:
        targets = [node.url.removeprefix("http://") for node in lasting_authority.nodes]
        channels = [grpc.insecure_channel(target, [("grpc.enable_http_proxy", 0)]) for target in targets]
        yield [services.TokensStub(stack.enter_context(channel)) for channel in channels]


@pytest.fixture
def as_client(authority: Authority) -> dict[str, object]:
    basic = base64.b64encode(":".join(authority.client).encode()).decode()
    return {"metadata": [("authorization", f"Basic {basic}")], "timeout": PATIENCE_S}


def failure(error: grpc.RpcError) -> tuple[grpc.StatusCode, object]:
    metadata: Any = error.trailing_metadata()
    return error.code(), dict(metadata)["quorate-code"]


def test_tokens_are_issued_validated_and_revoked_across_nodes(
    messages: ModuleType, stubs: list[Any], as_client: dict[str, object]
) -> None:
    opened = stubs[0].OpenSession(
        messages.OpenSessionRequest(subject="ada", claims_json='{"name": "Zoë"}'), **as_client
    )
    refreshed = stubs[1].Refresh(messages.RefreshRequest(refresh_token=opened.refresh_token), **as_client)
    question = messages.ValidateRequest(token=refreshed.access_token, audience=AUDIENCE)

    verdict = stubs[2].Validate(question, timeout=PATIENCE_S)
    claims = json.loads(verdict.claims_json)
    assert (verdict.valid, claims["sub"], claims["sid"], claims["name"]) == (True, "ada", opened.session_id, "Zoë")

    stubs[0].RevokeSession(messages.RevokeSessionRequest(session_id=opened.session_id), **as_client)
    verdict = stubs[2].Validate(question, timeout=PATIENCE_S)
    assert (verdict.valid, verdict.code) == (False, "revoked")


def test_check_follows_the_policies_and_roles_as_they_are_now(
    authority: Authority, messages: ModuleType, stubs: list[Any]
) -> None:
    user = authority.add_user(roles=["editor"])
    authority.allow(user, "read")
    session = authority.open_session(user)
    checks = [
        {"resource": "documents", "action": "read"},
        {"resource": "documents", "action": "write"},
        {"role": "editor"},
    ]
    question = messages.CheckRequest(token=session["access_token"], audience=AUDIENCE, checks=checks)

    results = stubs[1].Check(question, timeout=PATIENCE_S).results
    assert [(result.allowed, result.reason, result.source) for result in results] == [
        (True, "granted", "policy"),
        (False, "no_policy", "default"),
        (True, "granted", "role"),
    ]

    authority.remove_policy(user)
    assert [result.allowed for result in stubs[2].Check(question, timeout=PATIENCE_S).results] == [False, False, True]

    authority.revoke(session)
    with pytest.raises(grpc.RpcError) as refused:
        stubs[2].Check(question, timeout=PATIENCE_S)
    assert failure(refused.value) == (grpc.StatusCode.UNAUTHENTICATED, "revoked")


def test_a_watch_tells_of_revocations_and_resumes_on_another_node(
    authority: Authority, messages: ModuleType, stubs: list[Any], as_client: dict[str, object]
) -> None:
    before = authority.revoke(authority.open_session())
    watch = stubs[1].WatchRevocations(messages.WatchRevocationsRequest(), **as_client)
    assert next(watch).type == "reset"
    current = list(itertools.takewhile(lambda event: event.type != "heartbeat", watch))
    assert current[-1].session_id == before["session_id"]

    during = authority.revoke(authority.open_session("grace"))
    event = next(event for event in watch if event.type != "heartbeat")
    assert (event.type, event.session_id, event.subject) == ("session_revoked", during["session_id"], "grace")
    watch.cancel()

    after = authority.revoke(authority.open_session())
    watch = stubs[2].WatchRevocations(messages.WatchRevocationsRequest(last_event_id=event.id), **as_client)
    missed, heartbeat = next(watch), next(watch)
    assert (missed.session_id, heartbeat.type) == (after["session_id"], "heartbeat")
    assert heartbeat.HasField("elapsed_ms")
    watch.cancel()


def test_a_watch_needs_a_client(messages: ModuleType, stubs: list[Any]) -> None:
    with pytest.raises(grpc.RpcError) as refused:
        next(stubs[0].WatchRevocations(messages.WatchRevocationsRequest(), timeout=PATIENCE_S))
    assert failure(refused.value) == (grpc.StatusCode.UNAUTHENTICATED, "invalid_client")
