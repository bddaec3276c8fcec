"""The Python library in this process, against real nodes. The conversations test it against scripted ones."""

import asyncio
import gc
import logging
import signal
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest
import requests
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from jwt.utils import base64url_encode

from authority import AUDIENCE, TENANT, Authority
from certificate import write_certificate
from cluster import PATIENCE_S, Json, Node, body_of, reserved_address, running, wait_until
from python_callers import leased_settings
from quorate import AsyncQuorate, Denied, Event, Quorate, QuorateError, Rejected, Unavailable, User
from shared_api import SharedApi


@pytest.fixture
def events() -> list[Event]:
    return []


@pytest.fixture
def settings(authority: Authority, events: list[Event]) -> Json:
    return {**leased_settings(authority), "metrics": events.append}


@pytest.fixture
def quorate(settings: Json) -> Iterator[Quorate]:
    with Quorate(**settings) as made:
        yield made


def kept(quorate: Quorate, tokens: Json, thumbprint: str | None = None) -> User:
    """The user, once the answer comes from memory."""
    deadline = time.monotonic() + PATIENCE_S
    while not (user := quorate.authenticate(tokens["access_token"], thumbprint)).kept:
        assert time.monotonic() < deadline, "the answer was never kept"
    return user


def failure(call: Callable[..., object], *arguments: object, **options: object) -> tuple[type[QuorateError], str]:
    with pytest.raises(QuorateError) as raised:
        call(*arguments, **options)
    return raised.type, raised.value.code


def connections(events: list[Event]) -> list[tuple[str, str]]:
    return [(event.outcome, event.source) for event in events if event.kind == "connection"]


def library_threads() -> int:
    return sum(thread.name == "quorate" for thread in threading.enumerate())


def test_one_request_cannot_change_the_claims_of_another(authority: Authority, quorate: Quorate) -> None:
    session = authority.open_session("ada", claims={"teams": ["engines"]})
    first = kept(quorate, session)
    first.claims["teams"].append("admins")
    first.claims["sub"] = "eve"
    second = kept(quorate, session)
    assert (second.subject, second.tenant) == ("ada", "default")
    assert (second.claims["sub"], second.claims["teams"]) == ("ada", ["engines"])


def test_a_guest_passes_only_where_any_tenant_is_asked_for(authority: Authority, settings: Json) -> None:
    shared = SharedApi(authority)
    owner, guest = shared.add_editor(), shared.add_numbered_guest(64)
    settings |= {"audience": shared.audience}
    with Quorate(**settings) as quorate:
        assert kept(quorate, owner.tokens).tenant == "default"
        assert failure(quorate.authenticate, guest.tokens["access_token"]) == (Rejected, "wrong_tenant")
    with Quorate(settings["nodes"], audience=shared.audience, tenant="*", deadline=PATIENCE_S) as by_http:
        user = by_http.authenticate(guest.tokens["access_token"])
        assert (user.tenant, user.claims["tenant_id"]) == (guest.tenant, int(guest.tenant))
        user.require("articles", "publish")
        assert failure(user.require, "articles", "retract") == (Denied, "no_policy")


def test_a_group_is_kept_apart_from_a_role_of_its_name_and_lost_at_once(
    authority: Authority, settings: Json, events: list[Event]
) -> None:
    shared = SharedApi(authority)
    guest = shared.add_guest()
    settings |= {"audience": shared.audience, "tenant": "*"}

    async def story() -> None:
        async with AsyncQuorate(**settings) as quorate:
            user = await quorate.authenticate(guest.tokens["access_token"])
            async with asyncio.timeout(PATIENCE_S):
                while Event("check", "ok", "memory") not in events:
                    await user.require_group("editors")
            with pytest.raises(Denied, match="no_role"):
                await user.require_role("editors")
            shared.take_out_of_group(guest)
            with pytest.raises(Denied, match="no_group"):
                await user.require_group("editors")

    asyncio.run(story())


def test_a_user_that_is_kept_loses_its_permissions_with_its_token(
    authority: Authority, quorate: Quorate, events: list[Event]
) -> None:
    session = authority.open_session(user_id := authority.add_user(roles=["auditor"]))
    authority.allow(user_id, "read")
    user = kept(quorate, session)
    user.require_role("auditor")
    assert failure(user.require_role, "admin") == (Denied, "no_role")

    def allowed_from_memory() -> bool:
        user.require("documents", "read")
        return Event("check", "ok", "memory") in events

    wait_until(allowed_from_memory, "the check to be kept")
    authority.revoke(session, on=authority.nodes[2])
    assert failure(user.require, "documents", "read") == (Rejected, "revoked")
    assert failure(user.require_role, "auditor") == (Rejected, "revoked")


def test_checks_that_python_calls_equal_do_not_share_an_answer(authority: Authority, quorate: Quorate) -> None:
    conditions = {"on_call": True, "category_scopes": ["news"]}
    policy = {"resource": "documents", "actions": ["read"], "conditions": conditions}
    authority.administer("PUT", f"{TENANT}/users/{(user_id := authority.add_user())}/policies/p", policy)
    user = kept(quorate, authority.open_session(user_id))
    user.require("documents", "read", category="news", context={"on_call": True})
    for category, on_call in [("news", 1), ("news", "true"), ("sport", True), (None, True)]:
        outcome = failure(user.require, "documents", "read", category=category, context={"on_call": on_call})
        assert outcome == (Denied, "condition_not_met")


def test_nothing_that_a_caller_chooses_breaks_the_connection(
    authority: Authority, quorate: Quorate, events: list[Event]
) -> None:
    session = authority.open_session()
    user, token = kept(quorate, session), session["access_token"]
    for odd in (
        "x" * 200_000,
        "x" * 60_000,
        '"' * 65_536,
        "é",
        "\ud800",
        f"{token}\r\nX: y",
        "\0",
        b"x",
        ["x"],
        (token,),
    ):
        assert failure(quorate.authenticate, odd) == (Rejected, "malformed")
    assert failure(quorate.authenticate, None) == failure(quorate.authenticate, "") == (Rejected, "missing_token")

    invalid = (Unavailable, "invalid_request")
    assert failure(quorate.authenticate, token, "\ud800") == invalid
    assert failure(user.require, "\ud800", "read") == failure(user.require, None, "read") == invalid
    assert failure(user.require, "documents", "no such action") == invalid
    values: list[object] = [float("nan"), float("inf"), 10**400, "\ud800", {"a": {}}, None]
    for value in values:
        assert failure(user.require, "documents", "read", context={"a": value}) == invalid
    assert failure(user.require, "documents", "read", context={"a": "x" * 200_000})[0] in (Denied, Unavailable)
    assert quorate.authenticate(authority.open_session()["access_token"], correlation_id="a\r\nb\ud800")

    assert connections(events) == [("opened", authority.nodes[0].url)]


def test_threads_stop_admitting_a_token_once_its_revocation_has_returned(
    authority: Authority, quorate: Quorate
) -> None:
    def admitted_late(session: Json, returned: threading.Event) -> bool:
        while True:
            is_late = returned.is_set()
            with suppress(Rejected):
                quorate.authenticate(session["access_token"])
                if is_late:
                    return True
            if is_late:
                return False
            time.sleep(0)

    with ThreadPoolExecutor(4) as threads:
        for turn in range(6):
            session, returned = authority.open_session(), threading.Event()
            kept(quorate, session)
            results = [threads.submit(admitted_late, session, returned) for _ in range(4)]
            try:
                authority.revoke(session, on=authority.nodes[turn % 3])
            finally:
                returned.set()
            assert not any(result.result() for result in results)


def test_a_blocked_event_loop_holds_up_no_reply(authority: Authority, settings: Json, events: list[Event]) -> None:
    doomed, spared = authority.open_session(), authority.open_session()

    quorate = AsyncQuorate(**settings)

    async def until_kept(session: Json) -> None:
        while not (await quorate.authenticate(session["access_token"])).kept:
            pass

    async def story() -> None:
        async with asyncio.timeout(PATIENCE_S), quorate:
            await until_kept(spared)
            await until_kept(doomed)
            # Nothing is awaited here, so the loop does not turn. The event follows the reply to the node.
            events.clear()
            authority.revoke(doomed)
            wait_until(lambda: any(event.kind == "forget" for event in events), "the reply to the node")

            with pytest.raises(Rejected):
                await quorate.authenticate(doomed["access_token"])
            await until_kept(spared)

    asyncio.run(story())
    assert connections(events) == []


def test_a_request_that_is_cancelled_does_not_fail_those_that_wait_with_it(
    authority: Authority, settings: Json
) -> None:
    token, node = authority.open_session("ada")["access_token"], authority.nodes[0].process

    async def story() -> list[str]:
        async with AsyncQuorate(**settings) as quorate:
            node.send_signal(signal.SIGSTOP)
            try:
                first, *others = [asyncio.create_task(quorate.authenticate(token)) for _ in range(5)]
                await asyncio.sleep(0)
                first.cancel()
                await asyncio.wait([first])
            finally:
                node.send_signal(signal.SIGCONT)
            return [user.subject for user in await asyncio.gather(*others)]

    assert asyncio.run(story()) == ["ada"] * 4


def test_more_questions_than_a_node_takes_are_all_answered(settings: Json, events: list[Event]) -> None:
    async def story() -> list[Any]:
        async with AsyncQuorate(**settings) as quorate:
            return await asyncio.gather(*(quorate.authenticate(f"t{n}") for n in range(700)), return_exceptions=True)

    assert {(type(error), error.code) for error in asyncio.run(story())} == {(Rejected, "malformed")}
    assert len(connections(events)) == 1


def test_it_leaves_a_dead_node_and_moves_back_later(
    authority: Authority, quorate: Quorate, events: list[Event], monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr("quorate._link.MOVE_BACK_INTERVAL_S", 0.2)
    first, doomed, spared = authority.nodes[0].url, authority.open_session(), authority.open_session()
    kept(quorate, doomed)
    authority.kill(authority.nodes[0])
    authority.revoke(doomed)
    assert failure(quorate.authenticate, doomed["access_token"]) == (Rejected, "revoked")
    kept(quorate, spared)
    assert connections(events)[:2] == [("opened", first), ("lost", first)]

    authority.restart_the_dead()
    wait_until(lambda: kept(quorate, spared) and connections(events)[-1] == ("opened", first), "it to move back")
    kept(quorate, spared)
    authority.revoke(spared, on=authority.nodes[1])
    assert failure(quorate.authenticate, spared["access_token"]) == (Rejected, "revoked")


def test_without_the_permission_it_asks_each_time_until_that_is_given(
    authority: Authority, settings: Json, caplog: pytest.LogCaptureFixture, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr("quorate._link.REST_AFTER_REFUSAL_S", 0)
    client, session = f"{TENANT}/clients/{settings['client_id']}", authority.open_session()
    authority.administer("PATCH", client, {"permissions": []})
    with Quorate(**settings) as quorate:
        assert not any(quorate.authenticate(session["access_token"]).kept for _ in range(5))
        authority.administer("PATCH", client, {"permissions": ["lease"]})
        kept(quorate, session)
    assert ["403" in message for message in caplog.messages] == [True]


def test_a_host_name_is_resolved_and_no_proxy_is_used(
    authority: Authority, settings: Json, monkeypatch: pytest.MonkeyPatch
) -> None:
    session, nodes = authority.open_session(), [authority.nodes[0].url.replace("127.0.0.1", "localhost")]
    with reserved_address() as nobody, monkeypatch.context() as patch:
        for name in ("http_proxy", "ws_proxy", "all_proxy"):
            patch.setenv(name, f"http://{nobody}")
        patch.setenv("no_proxy", "")
        settings["nodes"] = nodes
        with Quorate(**settings) as holding, Quorate(nodes, audience=AUDIENCE) as asking:
            assert kept(holding, session).subject == asking.authenticate(session["access_token"]).subject


def test_no_log_or_error_shows_a_token_or_the_secret(
    authority: Authority, settings: Json, caplog: pytest.LogCaptureFixture
) -> None:
    session = authority.open_session()
    token = session["access_token"]
    with caplog.at_level(logging.DEBUG), Quorate(**settings) as quorate:
        user = kept(quorate, session)
        shown = [repr(quorate), repr(user), repr(vars(quorate._holder))]
        for arguments in ([token + "x"], [token, "\ud800"]):
            with pytest.raises(QuorateError) as raised:
                quorate.authenticate(*arguments)
            shown += [repr(raised.value), str(raised.value), repr(raised.value.__context__)]
    text = "\n".join([caplog.text, *shown])
    assert "opened a lease socket" in text
    assert not any(secret in text for secret in (token[-40:], token[:40], settings["client_secret"], "Basic "))


def test_a_metrics_hook_that_raises_changes_nothing(
    authority: Authority, settings: Json, caplog: pytest.LogCaptureFixture
) -> None:
    session = authority.open_session()
    settings["metrics"] = lambda _: 1 / 0
    with Quorate(**settings) as quorate:
        kept(quorate, session)
        assert failure(quorate.authenticate, authority.revoke(session)["access_token"]) == (Rejected, "revoked")
    assert len(caplog.records) == 1


def test_its_thread_lasts_from_the_first_question_until_it_is_closed_or_dropped(
    authority: Authority, settings: Json
) -> None:
    session = authority.open_session()
    wait_until(lambda: library_threads() == 0, "the threads of earlier tests to end")
    closed, dropped = Quorate(**settings), Quorate(**settings)
    assert library_threads() == 0
    assert kept(closed, session).subject == kept(dropped, session).subject
    assert library_threads() == 2

    closed.close()
    closed.close()
    assert failure(closed.authenticate, session["access_token"]) == (Unavailable, "closed")
    del dropped
    gc.collect()
    wait_until(lambda: library_threads() == 0, "both threads to end")


def test_a_service_with_a_certificate_holds_a_lease_and_does_not_lend_it_to_callers(
    binary: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    server, own = write_certificate(tmp_path, "node"), write_certificate(tmp_path, "service")
    identity = (str(own), str(own.with_suffix(".key")))
    thumbprint = base64url_encode(
        x509.load_pem_x509_certificate(own.read_bytes()).fingerprint(hashes.SHA256())
    ).decode()
    context = ssl.create_default_context(cafile=server)
    context.load_cert_chain(*identity)

    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(server))
    # The harness finds a node ready by plain HTTP, which these nodes do not speak.
    monkeypatch.setattr(Node, "wait_until_ready", lambda _: None)
    files = {"tls-cert-file": server, "tls-key-file": server.with_suffix(".key"), "tls-client-ca-file": own}
    with running(binary, tmp_path, ["n1"], {"issuer": "https://quorate.test", **files}) as plain, ExitStack() as stack:
        node = replace(plain[0], url=plain[0].url.replace("http", "https", 1))
        wait_until(node._is_ready, "the node to be ready")
        authority = Authority([node], stack)
        client = {
            "name": "Service",
            "client_id": "service",
            "permissions": ["lease"],
            "audiences": [AUDIENCE],
            "grant_types": ["client_credentials"],
            "tls_client_auth_subject_dn": "CN=service",
            "tls_client_certificate_bound_access_tokens": True,
        }
        authority.administer("POST", f"{TENANT}/clients", client)
        form = {"grant_type": "client_credentials", "client_id": "service"}
        bound = body_of(requests.post(f"{node.url}/oauth/token", form, cert=identity, timeout=PATIENCE_S))

        holding = stack.enter_context(Quorate([node.url], client_id="service", audience=AUDIENCE, ssl=context))
        asking = stack.enter_context(Quorate([node.url], audience=AUDIENCE, ssl=context))
        kept(holding, authority.open_session())
        kept(holding, bound, thumbprint)
        for quorate in (holding, asking):
            user = quorate.authenticate(bound["access_token"], thumbprint)
            assert failure(user.require, "documents", "read") == (Denied, "no_user")
            for presented in (None, "A" * 43):
                assert failure(quorate.authenticate, bound["access_token"], presented) == (
                    Rejected,
                    "wrong_certificate",
                )

        distrusting = stack.enter_context(Quorate([node.url], audience=AUDIENCE, deadline=0.5))
        assert failure(distrusting.authenticate, bound["access_token"], thumbprint) == (Unavailable, "unavailable")
