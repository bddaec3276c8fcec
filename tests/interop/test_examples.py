"""The examples in Python, Rust and Node.js, each put through the same stories on a cluster that stays up."""

import json
from collections.abc import Iterator
from pathlib import Path

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric.ec import SECP256R1, EllipticCurvePrivateKey, generate_private_key
from jwt.algorithms import ECAlgorithm
from jwt.utils import base64url_encode

from authority import Authority, claims_of
from example import LANGUAGES, Example, example


@pytest.fixture(params=LANGUAGES)
def language(request: pytest.FixtureRequest) -> str:
    return str(request.param)


@pytest.fixture
def service(language: str, binary: Path, authority: Authority, tmp_path: Path) -> Iterator[Example]:
    with example(language, binary, authority, tmp_path) as started:
        yield started


def test_only_an_access_token_for_this_api_is_accepted(authority: Authority, service: Example) -> None:
    session = authority.open_session("ada")
    assert service.verdict("GET /me", session) == 200
    assert service.send("GET /me", session).json()["subject"] == "ada"

    header, claims, signature = session["access_token"].split(".")
    changed = base64url_encode(json.dumps(claims_of(session) | {"sub": "eve"}).encode()).decode()
    unsigned = base64url_encode(b'{"alg": "none", "typ": "at+jwt"}').decode()
    foreign = authority.client_token(authority.add_client(audiences=["another-api"]))["access_token"]
    for token in (
        "nonsense",
        session["refresh_token"],
        foreign,
        f"{header}.{changed}.{signature}",
        f"{unsigned}.{claims}.",
    ):
        assert service.verdict("GET /me", {"access_token": token}) == 401, token
    assert service.verdict("GET /me") == 401
    assert service.verdict("GET /healthz") == 200


def test_each_kind_of_revocation_counts_on_the_next_request(authority: Authority, service: Example) -> None:
    doomed = authority.add_client()
    own = [authority.open_session(), authority.client_token()]
    orphans = [authority.open_session(client=doomed), authority.client_token(doomed)]
    spared = authority.open_session()
    assert {service.verdict("GET /me", tokens) for tokens in own + orphans} == {200}

    for tokens in own:
        assert service.allows_again_and_again("GET /me", tokens)
        assert service.verdict("GET /me", authority.revoke(tokens, on=authority.nodes[2])) == 401
    assert all(service.allows_again_and_again("GET /me", tokens) for tokens in orphans)
    authority.delete_client(doomed)
    assert [service.verdict("GET /me", tokens) for tokens in orphans] == [401, 401]

    assert service.verdict("GET /me", spared) == 200
    assert service.verdict("GET /me", authority.open_session(client=authority.add_client(client_id=doomed[0]))) == 200


def test_a_leaked_key_is_dropped_and_its_successors_are_trusted(authority: Authority, service: Example) -> None:
    # The second successor did not exist when the service started.
    for _ in range(2):
        session = authority.open_session()
        assert service.allows_again_and_again("GET /me", session)
        kid = jwt.get_unverified_header(session["access_token"])["kid"]
        authority.administer("POST", f"/v1/admin/keys/{kid}/leaked")
        assert service.verdict("GET /me", session) == 401
    assert service.verdict("GET /me", authority.open_session()) == 200


def test_a_removed_policy_stops_being_allowed_under_an_older_token(authority: Authority, service: Example) -> None:
    user = authority.add_user()
    authority.allow(user, "read")
    session = authority.sign_in(user)
    assert (service.verdict("GET /documents", session), service.verdict("POST /documents", session)) == (200, 403)

    authority.allow(user, "read", "write")
    assert service.allows_again_and_again("POST /documents", session)
    assert service.allows_again_and_again("GET /documents", session)

    authority.remove_policy(user)
    assert (service.verdict("GET /documents", session), service.verdict("POST /documents", session)) == (403, 403)


def test_a_key_in_the_jwks_is_not_enough(language: str, binary: Path, authority: Authority, tmp_path: Path) -> None:
    def imported_for(tenant: str) -> tuple[str, EllipticCurvePrivateKey]:
        key = generate_private_key(SECP256R1())
        body = {"key": ECAlgorithm.to_jwk(key), "tenant": tenant, "state": "retired"}
        return authority.administer("POST", "/v1/admin/keys/import", body)["kid"], key

    stranger = authority.administer("POST", "/v1/tenants", {"name": "Stranger"})["id"]
    keys = {tenant: imported_for(tenant) for tenant in ("default", stranger)}
    claims = claims_of(authority.open_session())

    with example(language, binary, authority, tmp_path) as service:

        def verdict(signer: str = "default", typ: str = "at+jwt", **changes: object) -> int:
            kid, key = keys[signer]
            token = jwt.encode(claims | changes, key, "ES256", {"kid": kid, "typ": typ})
            return service.verdict("GET /me", {"access_token": token})

        assert verdict() == 200
        assert verdict(typ="JWT") == 200
        assert verdict(typ="JWT", token_type=None) == 401
        assert verdict(typ="logout+jwt") == 401
        assert verdict(exp=claims["iat"] - 600) == 401
        assert verdict(iss="https://elsewhere.example") == 401
        assert verdict(tenant_id=stranger) == 401
        assert verdict(cnf={"x5t#S256": "A" * 43}) == 401
        assert verdict(signer=stranger) == 401
