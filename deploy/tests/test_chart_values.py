"""What the chart makes of its values, with no cluster."""

import json
import subprocess
from pathlib import Path

import pytest

from cluster import PATIENCE_S
from commands import checked, output_of
from control_plane import CHART
from programs import installed

LEAST = ("issuer=https://auth.example.com", "clusterSecret.existingSecret=quorate", "tls.existingSecret=tls")
MONITORED = ("monitoring.rules.enabled=true", "monitoring.dashboard.enabled=true", "monitoring.podMonitor.enabled=true")


def helm(command: str, *values: str, chart: Path = CHART) -> subprocess.CompletedProcess[str]:
    arguments = [
        installed("helm-4.2.0"),
        *command.split(),
        str(chart),
        *(f"--set={value}" for value in (*LEAST, *values)),
    ]
    return subprocess.run(arguments, capture_output=True, text=True, timeout=PATIENCE_S)


def rendered_as(*values: str, command: str = "template") -> str:
    return " ".join(checked(helm(command, *values)).split())


def test_the_chart_passes_helms_lint() -> None:
    assert "0 chart(s) failed" in checked(helm("lint --strict", *MONITORED))


def test_a_package_of_the_chart_holds_the_rules_and_the_dashboard(tmp_path: Path) -> None:
    output_of(installed("helm-4.2.0"), "package", CHART, f"--destination={tmp_path}")
    [package] = tmp_path.iterdir()
    rendered = checked(helm("template", *MONITORED, "monitoring.job=auth", chart=package))
    assert 'absent(up{job="auth"} == 1)' in rendered
    assert '"uid": "quorate"' in rendered


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ("issuer=", "issuer is required"),
        ("issuer=auth.example.com", "/issuer"),
        ("replicas=5", "'replicas' not allowed"),
        ("clusterSecret.existingSecret=", "clusterSecret.existingSecret is required"),
        ("clusterSecret.command=vault", "cannot both be set"),
        ("tls.existingSecret=", "set tls.enabled to false"),
        ("tls.enabled=false", "need tls.enabled"),
        ("tls.clientCa.crlKey=ca.crl", "needs tls.clientCa.existingSecret"),
        ("admin.enabled=false,service.type=LoadBalancer", "would publish the admin routes"),
        ("voters.replicas=0", "join, learners and peerDomain are required"),
        ("join=quorate-peers:7500", "set voters.replicas to 0"),
        ("learners.ap-south.replicas=1,settings.timing=wan", "learners need voters.region"),
        ("learners.ap-south.replicas=1,voters.region=eu-west", "learners need settings.timing"),
        ("learners.admin.replicas=1,voters.region=eu-west,settings.timing=wan", "a region cannot be called admin"),
        ("spread.zones=yes", "/spread/zones"),
        ("disruptionBudget.maxUnavailable=2", "majority of voters"),
        ("backup.s3.bucket=backups,backup.folder.existingClaim=backups", "cannot both be set"),
        ("backup.s3.existingSecret=s3", "backup.s3.bucket is required"),
        ("backup.s3.bucket=s3://backups", "/backup/s3/bucket"),
        ("backup.at=24:00", "/backup/at"),
        ("service.loadBalancerSourceRanges={192.0.2.0/24}", "needs service.type LoadBalancer"),
        ("restore.mode=restore", "restore.backup is required"),
        ("restore.mode=recover,restore.voter=3", "restore.voter must be"),
        ("settings.redis-url=redis://:hunter2@cache", "settings.redis-url has a password"),
        ("settings.peers=a", "settings.peers is the chart's to set: see voters.replicas"),
        ("settings.QUORATE_LEEWAY=1s", "QUORATE_LEEWAY"),
        (r"podLabels.app\.kubernetes\.io/name=auth", "is the chart's to set"),
        (f"fullnameOverride={'q' * 53}", "52 characters"),
    ],
)
def test_a_bad_value_is_refused_by_name(values: str, complaint: str) -> None:
    refusal = helm("template", values)
    assert refusal.returncode == 1
    assert complaint in refusal.stderr


@pytest.mark.parametrize(
    ("value", "text"), [(10_000_000, "10000000"), (0, "0"), (False, "false"), (0.5, "0.5"), (["a", "b"], "a,b")]
)
def test_a_setting_is_written_as_a_node_reads_it(value: object, text: str, tmp_path: Path) -> None:
    (tmp_path / "values").write_text(json.dumps({"settings": {"some-setting": value}}))
    rendered = rendered_as(command=f"template --values={tmp_path}/values")
    assert f'name: QUORATE_SOME_SETTING value: "{text}"' in rendered


def test_with_no_admins_the_policy_closes_the_admin_port_rather_than_opening_it() -> None:
    policy = "template --show-only=templates/network-policy.yaml"
    assert "7401" in checked(helm(policy))
    assert "7401" not in checked(helm(f"{policy} --set-json=networkPolicy.adminFrom=[]"))


def test_a_section_that_is_left_empty_is_no_mistake() -> None:
    assert rendered_as("settings=null", "secretSettings=null") == rendered_as()


@pytest.mark.parametrize(
    ("label", "selector"),
    [
        ("disk=ssd", "disk: ssd topology.kubernetes.io/region: eu"),
        (r"topology\.kubernetes\.io/region=eu-west-1", "topology.kubernetes.io/region: eu-west-1"),
        (r"topology\.kubernetes\.io/region=,voters.nodeSelector.site=paris", "site: paris"),
    ],
)
def test_a_node_selector_adds_to_the_region_unless_it_names_that(label: str, selector: str) -> None:
    assert f"nodeSelector: {selector} termination" in rendered_as("voters.region=eu", f"voters.nodeSelector.{label}")


def test_voters_that_must_be_spread_wait_for_three_places() -> None:
    counts = {"spread.zones=preferred": 0, "spread.zones=required": 1, "spread.zones=required,voters.replicas=5": 2}
    assert {values: rendered_as(values).count("minDomains: 3") for values in counts} == counts


def test_a_load_balancer_keeps_the_callers_address() -> None:
    assert "externalTrafficPolicy: Local" in rendered_as("service.type=LoadBalancer")


def test_the_restore_pod_has_the_releases_storage_region_and_secret_command() -> None:
    values = "storage.className=fast,storage.size=1Ti,voters.region=eu,backup.s3.bucket=old,backup.s3.region=eu-west-1"
    secret = "clusterSecret.existingSecret=,clusterSecret.command=/vault/get"
    pod = rendered_as(values, secret, "restore.mode=restore", command="template --show-only=templates/restore.yaml")
    for part in ('"fast"', "1Ti", "region: eu ", '"--backup=s3://old"', '"eu-west-1"', '"--secret-command=/vault/get"'):
        assert part in pod
