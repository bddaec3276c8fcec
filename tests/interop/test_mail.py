"""aiosmtpd receives the mail of onboarding and of a reset, but only over TLS that the node can trust."""

from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest

from certificate import write_certificate
from cluster import Json, body_of, running, wait_until
from deployment import ADA, PASSWORD, Tenant, deployed, refusal
from inbox import SENDER, Security, receiving
from visitor import Visitor

ONBOARDING: Json = {"tenant": {"name": "Société Analytique"}, "user": {"email": ADA, "password": PASSWORD}}


@pytest.mark.parametrize("security", ["tls", "starttls"])
def test_an_admin_onboards_and_resets_their_password_by_mail(
    binary: Path, certificate: Path, tmp_path: Path, visitor: Visitor, security: Security
) -> None:
    with receiving(security, certificate) as inbox, deployed(binary, tmp_path, inbox.settings) as deployment:
        onboarded = body_of(deployment.call("POST", "/v1/onboarding", ONBOARDING))
        tenant = Tenant(deployment, onboarded["tenant_id"])
        welcome = inbox.take(ADA)
        assert onboarded["verification_email_sent"]
        assert refusal(tenant.sign_in()) == (403, "email_not_verified")

        visitor.open(welcome.link)
        assert ADA in visitor.sees("verify", "form button")
        assert refusal(tenant.sign_in()) == (403, "email_not_verified")
        visitor.choose("form button")
        visitor.sees("verified")
        assert tenant.sign_in().status_code == 200
        assert refusal(deployment.call("GET", welcome.link.removeprefix(deployment.issuer))) == (400, "invalid_link")

        for identity in ("nobody@example.com", ADA):
            asked = deployment.call("POST", "/v1/auth/password-reset", {"tenant": tenant.id, "identity": identity})
            assert asked.status_code == 202
        reset = inbox.take(ADA)
        change = {"token": parse_qs(urlsplit(reset.link).query)["token"][0], "password": "a password that is new"}
        statuses = [deployment.call("POST", "/v1/auth/password-reset/confirm", change).status_code for _ in range(3)]
        assert statuses == [204, 400, 400]
        assert tenant.sign_in(password=change["password"]).status_code == 200

        assert inbox.deliveries == []
        for mail in (welcome, reset):
            assert (mail.encrypted, mail.authenticated, mail.envelope.mail_from) == (True, True, SENDER)
            assert [name for name in ("From", "To", "Subject", "Date", "Message-ID") if not mail.message[name]] == []
            assert mail.message.defects == []


@pytest.mark.parametrize("security", ["none", "starttls"], ids=["no STARTTLS", "unknown authority"])
def test_a_relay_that_cannot_be_trusted_gets_neither_password_nor_mail(
    binary: Path, certificate: Path, tmp_path: Path, security: Security
) -> None:
    with (
        receiving(security, write_certificate(tmp_path, "stranger")) as inbox,
        running(binary, tmp_path, ["n1"], {**inbox.settings, "smtp-ca-file": certificate}) as (node,),
    ):
        assert node.post("/v1/onboarding", ONBOARDING)["verification_email_sent"] is False

        wait_until(lambda: inbox.callers, "the node to call")
        assert (inbox.logins, inbox.deliveries) == ([], [])
