"""The Caddy set-up that release 1 documented: copy_headers, and nothing that removes a caller's own."""

from collections.abc import Iterator
from pathlib import Path

import pytest

from authority import Authority, bearer
from cluster import body_of, reserved_address
from gateways import CADDIES, IDENTITY, Echo, caddy, identity, send, spellings
from web import serving

CADDYFILE = """{
	admin off
	auto_https off
}
http://:%s {
	bind 127.0.0.1
	forward_auth %s {
		uri /v1/forward-auth?audience=api
		copy_headers %s
	}
	reverse_proxy %s
}
"""


@pytest.fixture(params=CADDIES)
def gateway(authority: Authority, request: pytest.FixtureRequest, tmp_path: Path) -> Iterator[str]:
    copied = " ".join(f"X-Auth-{name}" for name in IDENTITY if name not in ("Groups-Omitted", "Actor"))
    with serving(Echo) as api, reserved_address() as address:
        file = tmp_path / "Caddyfile"
        file.write_text(CADDYFILE % (address.partition(":")[2], authority.nodes[0].url, copied, api))
        with caddy(request.param, file, address):
            yield f"http://{address}"


def test_it_still_works_and_no_forged_header_reaches_the_api(authority: Authority, gateway: str) -> None:
    headers = bearer(authority.open_session("ada"))
    true = identity(body_of(send(gateway, headers)))
    assert ("subject", "ada") in true
    assert identity(body_of(send(gateway, headers | {"X-Auth-Subject": "ben"}))) == true

    for name in (*spellings("X-Auth-Roles"), "X_Auth_Subject"):
        for hiding in ({}, {"Via": "1.1 other"}, {"Connection": "Via, X-Forwarded-Uri"}, {"Connection": name}):
            reply = send(gateway, headers | {name: "admin"} | hiding)
            if reply.ok:
                assert identity(reply.json()) == true, (name, hiding)
            else:
                assert (reply.status_code, reply.json()["code"]) == (403, "forged_identity")
