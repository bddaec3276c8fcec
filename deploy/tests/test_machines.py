"""The image, the Compose file and the systemd unit."""

import re
import ssl
from pathlib import Path

import pytest
import requests

from cluster import OPERATOR_PASSWORD, PATIENCE_S, wait_until
from commands import DEPLOY, checked
from compose import compose_up
from containers import Stopped, write
from image import Image
from named_certificates import Certificates, write_certificates
from network import Network
from operating import log_in
from systemd import machines, probe, read_unit

COMPOSE = (DEPLOY / "compose.yaml").read_text()
UNIT = (DEPLOY / "systemd/quorate.service").read_text()
SETTINGS = (DEPLOY / "systemd/quorate.toml").read_text()
THREE_VOTERS = {"n1": "voter", "n2": "voter", "n3": "voter"}


@pytest.fixture
def certificates(tmp_path: Path) -> Certificates:
    return write_certificates(tmp_path, "auth.example.com")


def test_the_image_holds_one_program_and_the_roots_and_is_not_run_as_root(image: Image) -> None:
    programs = [path for path in image.root.rglob("*") if path.is_file() and path.stat().st_mode & 0o111]
    assert [path for path in programs if ".so" not in path.name] == [image.root / "usr/local/bin/quorate"]
    roots = ssl.create_default_context(cafile=image.root / "etc/ssl/certs/ca-certificates.crt")
    assert len(roots.get_ca_certs()) > 100
    assert image.user == (10001, 10001)
    for folder in ("var/lib/quorate", "var/backups/quorate", "run/quorate"):
        found = (image.root / folder).stat()
        assert (found.st_uid, found.st_gid, found.st_mode & 0o7777) == (10001, 10001, 0o700)


def test_compose_forms_a_cluster_whose_health_checks_follow_the_quorum(
    image: Image, network: Network, tmp_path: Path
) -> None:
    with compose_up(COMPOSE, {"QUORATE_BOOTSTRAP_PASSWORD": OPERATOR_PASSWORD}, image, network, tmp_path) as project:
        urls = [f"http://127.0.0.1:{port}" for port in (7400, 7401, 7402)]
        operator = log_in(requests.Session(), urls[0], OPERATOR_PASSWORD)
        wait_until(lambda: operator.roles() == THREE_VOTERS, "three voters")
        assert operator.accepted_by(urls, operator.issue(urls[1]))

        project.stop("n2")
        project.stop("n3")
        wait_until(lambda: not project.healthy("n1"), "the last node to be unhealthy")
        last = project.containers["n1"]
        assert "/readyz answered 503" in last.execute("quorate", "probe").stderr
        assert checked(last.execute("quorate", "probe", "--live")) == "live\n"
        unreachable = last.execute("quorate", "probe", "--live", "--url", "http://n2:7400")
        assert (unreachable.returncode, "cannot reach http://n2:7400/livez" in unreachable.stderr) == (1, True)


def test_a_generated_password_is_replaced_without_a_shell(image: Image, network: Network, tmp_path: Path) -> None:
    with compose_up(COMPOSE, {}, image, network, tmp_path) as project:
        node = project.containers["n1"]
        wait_until(node.file("/run/quorate/admin-password").exists, "the first password")
        # In place of the prompt.
        write(node.file("/run/quorate/typed"), OPERATOR_PASSWORD)
        flags = ["--secret-file=/run/secrets/cluster-secret", "--yes", "--password-file=/run/quorate/typed"]
        node.quorate("operators", "recover", *flags)
        assert log_in(requests.Session(), "http://127.0.0.1:7401", OPERATOR_PASSWORD).roles()


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("QUORATE_PEERS", "QUORATE_PEER", r"QUORATE_PEER\b"),
        ("/run/secrets/cluster-secret", "/run/secrets/cluster.secret", "cannot read /run/secrets/cluster.secret"),
        ("n2:/var/lib/quorate", "n2:/data", "/var/lib/quorate/data"),
    ],
)
def test_a_mistake_in_the_compose_file_fails(
    right: str, wrong: str, complaint: str, image: Image, network: Network, tmp_path: Path
) -> None:
    with (
        pytest.raises(Stopped, match=complaint),
        compose_up(COMPOSE.replace(right, wrong), {}, image, network, tmp_path),
    ):
        pass


def test_the_unit_forms_a_cluster_with_tls(
    certificates: Certificates, image: Image, network: Network, tmp_path: Path
) -> None:
    unit = read_unit(UNIT)
    with machines(unit, SETTINGS, certificates, image, network, tmp_path) as nodes:
        urls = [f"https://{node.address}:7400" for node in nodes]
        password = nodes[0].file("/run/quorate/admin-password")
        wait_until(password.exists, "the first password")
        operator = log_in(certificates.caller("auth.example.com"), urls[0], password.read_text().strip())
        wait_until(lambda: operator.roles() == THREE_VOTERS, "three voters")
        assert operator.accepted_by(urls, operator.issue(urls[1]))

        nodes[2].process.terminate()
        wait_until(lambda: "answered 503" in probe(nodes[2]).stderr, "the node to warn load balancers")
        assert nodes[2].process.wait(int(unit["TimeoutStopSec"][0].removesuffix("s"))) == 0


def test_the_settings_that_are_commented_out_work(
    certificates: Certificates, image: Image, network: Network, tmp_path: Path
) -> None:
    settings = re.sub(r"^# (?=[a-z0-9-]+ = )", "", SETTINGS, flags=re.MULTILINE)
    with machines(read_unit(UNIT), settings, certificates, image, network, tmp_path) as nodes:
        http = certificates.caller("auth.example.com")
        assert http.get(f"https://{nodes[0].address}:7400/metrics", timeout=PATIENCE_S).status_code == 404


def test_a_probe_of_a_url_checks_the_certificate(image: Image, network: Network, tmp_path: Path) -> None:
    certificates = write_certificates(tmp_path, "n1.example.com")
    with machines(read_unit(UNIT), SETTINGS, certificates, image, network, tmp_path) as nodes:
        nodes[0].file("/tmp/ca.crt").write_bytes(certificates.authority.read_bytes())

        def status(host: str, *flags: str) -> int:
            return nodes[0].execute("/usr/local/bin/quorate", "probe", f"--url=https://{host}:7400", *flags).returncode

        assert status("n1.example.com", "--ca-file=/tmp/ca.crt") == 0
        assert status("n2.example.com", "--ca-file=/tmp/ca.crt") == 1
        assert status("n1.example.com") == 1


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("shutdown-delay", "shut-down-delay", "status 2: .*shut-down-delay"),
        ("--config", "--conf", "status 2: .*--conf"),
        ("StateDirectory=quorate", "StateDirectory=quorate-data", "/var/lib/quorate/data"),
        ("~@privileged", "~@privileged @network-io", "not permitted"),
    ],
)
def test_a_mistake_in_the_unit_or_its_settings_fails(
    right: str, wrong: str, complaint: str, certificates: Certificates, image: Image, network: Network, tmp_path: Path
) -> None:
    unit, settings = read_unit(UNIT.replace(right, wrong)), SETTINGS.replace(right, wrong)
    with pytest.raises(Stopped, match=complaint), machines(unit, settings, certificates, image, network, tmp_path):
        pass
