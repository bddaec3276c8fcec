"""DPoP in the Python library's own calls, against real nodes."""

import asyncio
import signal
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import httpx2
import pytest
import requests
from fastapi import Depends, FastAPI

from authority import AUDIENCE, Authority
from cluster import PATIENCE_S, Json, Node, wait_until
from python_callers import BoundUser, leased_settings
from quorate import AsyncQuorate, AsyncUser, Denied, DpopProof, Event, Quorate, Rejected, Unavailable
from quorate.asgi import QuorateMiddleware
from quorate.fastapi import Bearer
from web import BlankPage, serving

ORIGIN = "https://api.example"
URL = f"{ORIGIN}/documents"


@pytest.fixture
def settings(authority: Authority) -> Json:
    return leased_settings(authority)


@pytest.fixture(params=["lease", "http"])
def quorate(settings: Json, request: pytest.FixtureRequest) -> Iterator[Quorate]:
    without: Json = {"client_id": None, "client_secret": None} if request.param == "http" else {}
    with Quorate(**settings | without) as made:
        yield made


@pytest.fixture
def ada(authority: Authority) -> BoundUser:
    return BoundUser(authority)


def rejection(quorate: Quorate, token: str, dpop: DpopProof | None) -> Rejected:
    with pytest.raises(Rejected) as raised:
        quorate.authenticate(token, dpop=dpop)
    return raised.value


def losing_its_first_reply(node: Node) -> type[BlankPage]:
    asked: list[bytes] = []

    class Proxy(BlankPage):
        def do_POST(self) -> None:
            asked.append(body := self.rfile.read(int(self.headers["Content-Length"])))
            headers = {"Content-Type": "application/json"}
            reply = requests.post(node.url + self.path, body, headers=headers, timeout=PATIENCE_S)
            if len(asked) > 1:
                self.reply(reply.status_code, [], reply.content)

    return Proxy


def test_a_bound_token_passes_only_with_a_new_proof_of_its_request(
    authority: Authority, quorate: Quorate, ada: BoundUser
) -> None:
    user = quorate.authenticate(ada.token, dpop=(used := ada.proof(URL)))
    assert (user.subject, user.dpop_jkt, user.kept) == (ada.id, user.claims["cnf"]["jkt"], False)
    other = BoundUser(authority)
    other.tokens = ada.tokens
    for name, dpop in {
        "as Bearer": None,
        "no proof": replace(used, proof=""),
        "replayed": used,
        "another URL": replace(ada.proof(f"{ORIGIN}/other"), url=URL),
        "another method": replace(ada.proof(URL), method="POST"),
        "another key": other.proof(URL),
        "not text": replace(used, proof="\ud800"),
        "huge": replace(used, proof="a" * 200_000),
    }.items():
        assert rejection(quorate, ada.token, dpop).code == "invalid_dpop_proof", name
    assert quorate.authenticate(ada.token, dpop=ada.proof(URL)).subject == ada.id
    assert used.proof not in repr(used)


def test_a_kept_answer_about_a_bearer_token_does_not_serve_a_proof(
    authority: Authority, settings: Json, ada: BoundUser
) -> None:
    ada.tokens = authority.open_session()
    token = ada.tokens["access_token"]
    with Quorate(**settings) as quorate:
        wait_until(lambda: quorate.authenticate(token).kept, "the answer to be kept")
        assert rejection(quorate, token, ada.proof(URL)).code == "invalid_dpop_proof"


def test_a_proof_of_the_wrong_type_is_the_services_mistake(quorate: Quorate, ada: BoundUser) -> None:
    wrong: Any
    for wrong in (ada.proof(URL).proof, {"proof": ""}, replace(ada.proof(URL), url=None)):  # type: ignore[arg-type]
        with pytest.raises(Unavailable) as raised:
            quorate.authenticate(ada.token, dpop=wrong)
        assert raised.value.code == "invalid_request"


def test_a_nonce_is_given_and_then_taken(quorate: Quorate, ada: BoundUser) -> None:
    for claims in ({}, {"nonce": "made-up"}):
        asked = rejection(quorate, ada.token, replace(ada.proof(URL, **claims), require_nonce=True))
        assert asked.code == "use_dpop_nonce"
    assert asked.dpop_nonce
    again = replace(ada.proof(URL, nonce=asked.dpop_nonce), require_nonce=True)
    assert quorate.authenticate(ada.token, dpop=again).subject == ada.id


def test_checks_follow_a_proof_without_spending_another(authority: Authority, quorate: Quorate, ada: BoundUser) -> None:
    user = quorate.authenticate(ada.token, dpop=ada.proof(URL))
    user.require("documents", "read")
    with pytest.raises(Denied):
        user.require("documents", "write")
    authority.revoke(ada.tokens)
    with pytest.raises(Rejected, match="has been revoked"):
        user.require("documents", "read")


def test_a_kept_check_serves_a_later_proof_and_admits_nobody_without_one(settings: Json, ada: BoundUser) -> None:
    events: list[Event] = []
    with Quorate(**settings, metrics=events.append) as quorate:

        def is_kept() -> bool:
            quorate.authenticate(ada.token, dpop=ada.proof(URL)).require("documents", "read")
            return Event("check", "ok", "memory") in events

        wait_until(is_kept, "the check to be kept")
        assert rejection(quorate, ada.token, None).code == "invalid_dpop_proof"
    assert not [event for event in events if (event.kind, event.source) == ("validation", "memory")]


def test_requests_that_come_together_do_not_share_a_proofs_answer(settings: Json, ada: BoundUser) -> None:
    async def story() -> None:
        async with AsyncQuorate(**settings) as quorate:
            # The socket is not open yet, so all of these wait together.
            copied = ada.proof(URL)
            shown = [copied, copied, copied, None, replace(copied, proof=""), ada.proof(URL)]
            asking = (quorate.authenticate(ada.token, dpop=dpop) for dpop in shown)
            outcomes = await asyncio.gather(*asking, return_exceptions=True)
            names = [type(outcome).__name__ for outcome in outcomes]
            assert sorted(names[:3]) == ["AsyncUser", "Rejected", "Rejected"]
            assert names[3:] == ["Rejected", "Rejected", "AsyncUser"]
            user = outcomes[-1]
            assert isinstance(user, AsyncUser)
            await user.require("documents", "read")

    asyncio.run(story())


def test_two_clients_guard_one_request_with_its_one_proof(settings: Json, ada: BoundUser) -> None:
    async def story() -> None:
        async with AsyncQuorate(**settings) as outer, AsyncQuorate(**settings) as inner:
            app = FastAPI()
            app.add_middleware(QuorateMiddleware, quorate=outer, public_url=ORIGIN)

            @app.get("/documents")
            async def documents(user: Annotated[AsyncUser, Depends(Bearer(inner, public_url=ORIGIN))]) -> str:
                await user.require("documents", "read")
                return user.subject

            async with httpx2.AsyncClient(transport=httpx2.ASGITransport(app)) as client:
                headers = ada.headers(URL)
                assert (await client.get(URL, headers=headers)).json() == ada.id
                assert (await client.get(URL, headers=headers)).status_code == 401

    asyncio.run(story())


def test_a_proof_goes_on_to_the_next_node_when_the_first_hangs(
    authority: Authority, settings: Json, ada: BoundUser
) -> None:
    leader = authority.leader()
    follower = next(node for node in authority.nodes if node != leader)
    with Quorate(**settings | Json(nodes=[follower.url, leader.url], timeout=2)) as quorate:
        quorate.authenticate(ada.token, dpop=ada.proof(URL))
        follower.process.send_signal(signal.SIGSTOP)
        try:
            quorate.authenticate(ada.token, dpop=ada.proof(URL)).require("documents", "read")
        finally:
            follower.process.send_signal(signal.SIGCONT)


def test_the_librarys_own_retry_is_never_called_a_replay(authority: Authority, ada: BoundUser) -> None:
    def authenticate(*nodes: str) -> str:
        with Quorate(nodes, audience=AUDIENCE, timeout=PATIENCE_S, deadline=PATIENCE_S) as quorate:
            return quorate.authenticate(ada.token, dpop=ada.proof(URL)).subject

    with serving(losing_its_first_reply(authority.nodes[0])) as lossy:
        assert authenticate(lossy, authority.nodes[1].url) == ada.id
    with serving(losing_its_first_reply(authority.nodes[0])) as lossy, pytest.raises(Unavailable, match="earlier try"):
        authenticate(lossy)
