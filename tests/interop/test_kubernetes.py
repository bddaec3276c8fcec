"""Service accounts of a real kube-apiserver authenticate as clients, with no secret."""

import uuid
from collections.abc import Iterator
from pathlib import Path

import pytest

from authority import AUDIENCE, TENANT, Authority, authority_in
from cluster import Json, body_of
from kubernetes import Kubernetes, kubernetes_in
from workloads import admits, register, trade

BILLING = "system:serviceaccount:shop:billing"


@pytest.fixture(scope="module")
def authority(binary: Path, certificate: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Authority]:
    settings = {"outbound-allow": "127.0.0.1/32", "outbound-ca-file": certificate}
    with authority_in(binary, tmp_path_factory.mktemp("authority"), settings) as started:
        yield started


@pytest.fixture(scope="module")
def cluster(binary: Path, certificate: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Kubernetes]:
    with kubernetes_in(tmp_path_factory.mktemp("kubernetes"), certificate) as started:
        started.publish_keys()
        for namespace in ("shop", "shop-test"):
            started.add_namespace(namespace, "billing", "mailer")
        yield started


@pytest.fixture(scope="module")
def twin(cluster: Kubernetes, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Kubernetes]:
    """Another cluster with the same issuer, as all have that keep the default one. Its keys are not public."""
    with kubernetes_in(tmp_path_factory.mktemp("twin"), cluster.certificate, cluster.issuer) as started:
        started.add_namespace("shop", "billing")
        yield started


@pytest.fixture(params=["discovery", "jwks"])
def rule(cluster: Kubernetes, request: pytest.FixtureRequest) -> Json:
    keys = {"jwks": cluster.keys()} if request.param == "jwks" else {}
    return {"issuer": cluster.issuer, "subject": BILLING, **keys}


def test_one_token_buys_access_tokens_again_and_again(authority: Authority, cluster: Kubernetes, rule: Json) -> None:
    client, token = register(authority, rule), cluster.token("shop", "billing", authority.issuer)

    bought = {body_of(trade(node, client, token))["access_token"] for node in authority.nodes * 2}

    assert len(bought) == 6
    for access_token in bought:
        verdict = authority.nodes[1].post("/v1/validate", {"token": access_token, "audience": AUDIENCE})
        assert verdict["claims"]["client_id"] == client


def test_another_account_or_namespace_is_refused(authority: Authority, cluster: Kubernetes, rule: Json) -> None:
    one = register(authority, rule)
    whole_namespace = register(authority, rule | {"subject": "system:serviceaccount:shop:*"})
    accounts = [("shop", "billing"), ("shop", "mailer"), ("shop-test", "billing")]
    tokens = [cluster.token(namespace, account, authority.issuer) for namespace, account in accounts]

    assert [admits(authority, one, token) for token in tokens] == [True, False, False]
    assert [admits(authority, whole_namespace, token) for token in tokens] == [True, True, False]


def test_a_token_for_another_audience_is_refused(authority: Authority, cluster: Kubernetes, rule: Json) -> None:
    plain, named = register(authority, rule), register(authority, rule | {"audience": "quorate"})
    # With none, it is the token that every pod has for the API server.
    tokens = [cluster.token("shop", "billing", audience) for audience in (authority.issuer, "quorate", "vault", None)]

    assert [admits(authority, plain, token) for token in tokens] == [True, False, False, False]
    assert [admits(authority, named, token) for token in tokens] == [False, True, False, False]


def test_nested_claims_narrow_a_rule_to_some_pods(authority: Authority, cluster: Kubernetes, rule: Json) -> None:
    client = register(authority, rule | {"claims": {"kubernetes.io": {"pod": {"name": "billing-*"}}}})
    pods = [f"{name}-{uuid.uuid4()}" for name in ("billing", "debug")]
    for pod in pods:
        cluster.add_pod("shop", pod, "billing")
    tokens = [cluster.token("shop", "billing", authority.issuer, pod) for pod in (*pods, None)]

    assert [admits(authority, client, token) for token in tokens] == [True, False, False]


def test_a_uid_keeps_out_a_new_account_of_the_same_name_but_not_the_old_token(
    authority: Authority, cluster: Kubernetes
) -> None:
    accounts = "/api/v1/namespaces/shop/serviceaccounts"
    claims = {"kubernetes.io": {"serviceaccount": {"uid": cluster.create(accounts, "reports")["metadata"]["uid"]}}}
    rule = {"issuer": cluster.issuer, "subject": "system:serviceaccount:shop:reports", "claims": claims}
    client, old = register(authority, rule), cluster.token("shop", "reports", authority.issuer)

    body_of(cluster.call("DELETE", f"{accounts}/reports"))
    cluster.create(accounts, "reports")

    assert not admits(authority, client, cluster.token("shop", "reports", authority.issuer))
    assert admits(authority, client, old), "the guide says that Quorate does not ask the cluster about a token"


def test_another_clusters_key_is_refused_until_a_rule_has_it(
    authority: Authority, twin: Kubernetes, rule: Json
) -> None:
    token = twin.token("shop", "billing", authority.issuer)

    assert not admits(authority, register(authority, rule), token)
    assert admits(authority, register(authority, rule, rule | {"jwks": twin.keys()}), token)


def test_keys_that_the_cluster_keeps_private_admit_nobody(authority: Authority, twin: Kubernetes) -> None:
    client = register(authority, {"issuer": twin.issuer, "subject": BILLING, "jwks_uri": f"{twin.url}/openid/v1/jwks"})

    reply = trade(authority.nodes[0], client, twin.token("shop", "billing", authority.issuer), patient=False)

    assert (reply.status_code, "set of keys" in reply.text) == (503, True), reply.text


def test_a_token_is_refused_as_soon_as_its_rule_is_removed(
    authority: Authority, cluster: Kubernetes, rule: Json
) -> None:
    kept = rule | {"subject": "system:serviceaccount:shop:mailer"}
    client = register(authority, rule, kept)
    billing, mailer = (cluster.token("shop", account, authority.issuer) for account in ("billing", "mailer"))
    assert admits(authority, client, billing)
    bought = body_of(trade(authority.nodes[0], client, billing))

    authority.administer("PATCH", f"{TENANT}/clients/{client}", {"workload": [kept]})

    assert [admits(authority, client, token) for token in (billing, mailer)] == [False, True]
    question = {"token": bought["access_token"], "audience": AUDIENCE}
    assert authority.nodes[2].post("/v1/validate", question)["valid"], "the guide says that what it bought lasts"
