"""aiosmtpd as the mail relay. It wants a password, and keeps what it is sent."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from email import message_from_bytes, policy
from email.message import EmailMessage
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import SMTP, AuthResult, Envelope, LoginPassword, Session

from certificate import server_context
from cluster import PATIENCE_S, reserved_address, wait_until

Security = Literal["tls", "starttls", "none"]

SENDER = "accounts@example.com"
RELAY_PASSWORD = "p@ss/of the:relay%"


@dataclass(frozen=True)
class Delivery:
    envelope: Envelope
    message: EmailMessage
    encrypted: bool
    authenticated: bool

    @property
    def link(self) -> str:
        body = self.message.get_body(("plain",))
        assert body is not None
        (link,) = re.findall(r"https?://\S+", body.get_content())
        return str(link)


@dataclass
class Inbox:
    """`settings` lead a node here. `callers` has each connection that said EHLO."""

    settings: dict[str, object]
    callers: list[SMTP] = field(default_factory=list)
    logins: list[LoginPassword] = field(default_factory=list)
    deliveries: list[Delivery] = field(default_factory=list)

    def take(self, recipient: str) -> Delivery:
        def waiting() -> list[Delivery]:
            return [delivery for delivery in self.deliveries if delivery.envelope.rcpt_tos == [recipient]]

        wait_until(waiting, f"mail to {recipient}")
        (delivery,) = waiting()
        self.deliveries.remove(delivery)
        return delivery

    def authenticate(
        self, _server: SMTP, _session: Session, _envelope: Envelope, _how: str, login: LoginPassword
    ) -> AuthResult:
        self.logins.append(login)
        return AuthResult(success=login == (b"quorate", RELAY_PASSWORD.encode()), handled=False)

    async def handle_EHLO(
        self, server: SMTP, session: Session, _: Envelope, name: str, replies: list[str]
    ) -> list[str]:
        session.host_name = name
        self.callers.append(server)
        return replies

    async def handle_DATA(self, server: SMTP, session: Session, envelope: Envelope) -> str:
        assert envelope.original_content is not None
        assert server.transport is not None
        message = message_from_bytes(envelope.original_content, policy=policy.default)
        encrypted = server.transport.get_extra_info("ssl_object") is not None
        self.deliveries.append(Delivery(envelope, message, encrypted, bool(session.authenticated)))
        return "250 OK"


@contextmanager
def receiving(security: Security, certificate: Path) -> Iterator[Inbox]:
    """The relay would take a password and mail in the clear, so it is the node that must insist on TLS."""
    with reserved_address() as address:
        url = f"{'smtps' if security == 'tls' else 'smtp'}://quorate:{quote(RELAY_PASSWORD, safe='')}@{address}"
        inbox = Inbox({"smtp-url": url, "smtp-ca-file": certificate, "mail-from": SENDER, "onboarding": "true"})
        host, port = address.split(":")
        relay = Controller(
            inbox,
            host,
            int(port),
            server_hostname="relay.test",
            ready_timeout=PATIENCE_S,
            ssl_context=server_context(certificate) if security == "tls" else None,
            tls_context=server_context(certificate) if security == "starttls" else None,
            authenticator=inbox.authenticate,
            auth_require_tls=False,
        )
        relay.start()
        try:
            yield inbox
        finally:
            relay.stop()
