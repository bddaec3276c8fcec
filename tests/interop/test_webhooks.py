"""The standardwebhooks package verifies what the cluster sends."""

from queue import Queue

import pytest
from standardwebhooks import Webhook
from standardwebhooks.webhooks import WebhookVerificationError

from authority import TENANT, Authority
from cluster import PATIENCE_S
from web import BlankPage, serving


def test_a_delivery_and_its_retry_verify_with_their_own_secret_only(authority: Authority) -> None:
    deliveries: Queue[tuple[bytes, dict[str, str]]] = Queue()
    statuses = iter([500])

    class Receiver(BlankPage):
        def do_POST(self) -> None:
            deliveries.put((self.rfile.read(int(self.headers["Content-Length"])), dict(self.headers)))
            self.reply(next(statuses, 200), [], b"")

    with serving(Receiver) as origin:
        hook, other = [
            authority.administer("POST", f"{TENANT}/webhooks", {"url": origin, "events": [kind]})
            for kind in ("session_revoked", "key_revoked")
        ]
        session = authority.revoke(authority.open_session("zoë"))
        refused, retried = deliveries.get(timeout=PATIENCE_S), deliveries.get(timeout=PATIENCE_S)
        for made in (hook, other):
            authority.administer("DELETE", f"{TENANT}/webhooks/{made['id']}")

    for body, headers in (refused, retried):
        (event,) = Webhook(hook["secret"]).verify(body, headers)["events"]
        assert (event["type"], event["session_id"], event["subject"]) == (
            "session_revoked",
            session["session_id"],
            "zoë",
        )
        with pytest.raises(WebhookVerificationError):
            Webhook(hook["secret"]).verify(body + b" ", headers)
        with pytest.raises(WebhookVerificationError):
            Webhook(other["secret"]).verify(body, headers)


def test_after_a_secret_is_replaced_a_receiver_with_either_one_verifies(authority: Authority) -> None:
    deliveries: Queue[tuple[bytes, dict[str, str]]] = Queue()

    class Receiver(BlankPage):
        def do_POST(self) -> None:
            deliveries.put((self.rfile.read(int(self.headers["Content-Length"])), dict(self.headers)))
            self.reply(200, [], b"")

    with serving(Receiver) as origin:
        old = authority.administer("POST", f"{TENANT}/webhooks", {"url": origin})
        new = authority.administer("POST", f"{TENANT}/webhooks/{old['id']}/secret")
        session = authority.revoke(authority.open_session())
        body, headers = deliveries.get(timeout=PATIENCE_S)
        authority.administer("DELETE", f"{TENANT}/webhooks/{old['id']}")

    assert old["secret"] != new["secret"]
    for hook in (old, new):
        assert Webhook(hook["secret"]).verify(body, headers)["events"][0]["session_id"] == session["session_id"]
