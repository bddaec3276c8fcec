"""The guide's rules for platforms that cannot run here, against tokens in each one's form that the test signs."""

import json
import time

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from jwt.algorithms import RSAAlgorithm

from authority import Authority
from cluster import Json
from manual import ROOT, Page
from workloads import admits, register

RULES = [json.loads(block.text) for block in Page(ROOT / "docs/guides/workloads.md").blocks if block.language == "js"]
GITHUB = {"iss": "https://token.actions.githubusercontent.com", "sub": "repo:acme@1001/shop@2002:ref:refs/heads/main"}
GITLAB = {
    "iss": "https://gitlab.com",
    "sub": "project_path:acme/shop:ref_type:branch:ref:main",
    "project_id": "2002",
    "ref_protected": "true",
}
SVID = {"sub": "spiffe://example.org/shop/billing"}


@pytest.mark.parametrize(
    ("claims", "use", "changes"),
    [
        (GITHUB, "sig", [{"sub": "repo:acme@1001/shop@2002:pull_request"}, {"aud": "https://github.com/acme"}]),
        (GITLAB, "sig", [{"project_id": "3003"}, {"ref_protected": "false"}]),
        (SVID, "jwt-svid", [{"sub": "spiffe://example.org/shop/mailer"}, {"sub": "spiffe://example.net/shop/billing"}]),
    ],
    ids=["github", "gitlab", "spiffe"],
)
def test_a_rule_admits_its_job_and_no_other(authority: Authority, claims: Json, use: str, changes: list[Json]) -> None:
    key = rsa.generate_private_key(65537, 2048)
    [rule] = [rule for rule in RULES if rule["subject"] == claims["sub"]]
    # With the keys in the rule, a node calls nobody.
    jwks = {"keys": [RSAAlgorithm.to_jwk(key.public_key(), as_dict=True) | {"kid": "one", "use": use}]}
    client = register(authority, {name: rule[name] for name in rule if name != "jwks_uri"} | {"jwks": jwks})
    good = claims | {"aud": authority.issuer, "exp": int(time.time()) + 300}
    tokens = [jwt.encode(good | change, key, "RS256", {"kid": "one"}) for change in ({}, *changes)]

    assert [admits(authority, client, token) for token in tokens] == [True, False, False]
