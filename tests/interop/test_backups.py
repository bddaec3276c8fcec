"""Backups against a real S3 server. tests/cluster/ops/stored_backups has the faults that one cannot be made to have."""

import json
import os
import pty
import secrets
import subprocess
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest
import requests

from certificate import server_context, write_certificate
from cluster import OPERATOR_PASSWORD, PATIENCE_S, Json, Node, body_of, running, wait_until
from object_store import ACCESS_KEY_ID, CREDENTIALS, SECRET_ACCESS_KEY, ObjectStore, object_store

PART_BYTES = 8 << 20
WEB_IDENTITY = "the-token-of-a-service-account"


@pytest.fixture(scope="module")
def authority_file(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return write_certificate(tmp_path_factory.mktemp("authority"), "store")


@pytest.fixture(scope="module")
def store(tmp_path_factory: pytest.TempPathFactory, authority_file: Path) -> Iterator[ObjectStore]:
    with object_store(tmp_path_factory.mktemp("store"), certificate=authority_file) as started:
        yield started


@pytest.fixture(autouse=True)
def only_the_tests_credentials(monkeypatch: pytest.MonkeyPatch) -> None:
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower() == "https_proxy":
            monkeypatch.delenv(name)
    for name, value in CREDENTIALS.items():
        monkeypatch.setenv(name, value)


class Backed:
    """One node that backs up, and its operator."""

    def __init__(self, binary: Path, folder: Path, node: Node) -> None:
        self.binary, self.folder, self.node = binary, folder, node
        self.token = node.post("/v1/admin/login", {"username": "admin", "password": OPERATOR_PASSWORD})["session_token"]

    def run(self, *words: object, stdout: int = subprocess.PIPE) -> subprocess.CompletedProcess[str]:
        environment = {**os.environ, "QUORATE_URL": self.node.url, "QUORATE_TOKEN": self.token}
        command = [str(word) for word in (self.binary, *words)]
        return subprocess.run(
            command,
            cwd=self.folder,
            env=environment,
            stdout=stdout,
            stderr=subprocess.PIPE,
            text=True,
            timeout=PATIENCE_S,
            check=False,
        )

    def json(self, *words: object) -> Json:
        done = self.run(*words, "--json")
        assert done.returncode == 0, done.stderr
        printed: Json = json.loads(done.stdout)
        return printed

    def first(self, outcome: str) -> Json:
        """The schedule's `last_good` or `last_failure`, once there is one."""

        def ask() -> Json:
            headers = {"Authorization": f"Bearer {self.token}"}
            url = f"{self.node.url}/v1/admin/backups?stored=false"
            return body_of(requests.get(url, headers=headers, timeout=PATIENCE_S))[outcome] or {}

        wait_until(ask, outcome)
        return ask()

    def grow_to_three_parts(self) -> int:
        """Gives the number of sessions that it took."""
        client = {"name": "app", "grant_types": ["refresh_token"], "permissions": ["sessions"]}
        app = self.node.post("/v1/tenants/default/clients", client, bearer=self.token)
        sessions = 2 * PART_BYTES // 400_000 + 1
        for number in range(sessions):
            session = {"subject": f"telltale-{number}", "claims": {"padding": secrets.token_hex(200_000)}}
            self.node.post("/v1/sessions", session, auth=(app["client_id"], app["client_secret"]))
        return sessions


@contextmanager
def backed(binary: Path, folder: Path, place: str, endpoint: str | None, *more: tuple[str, object]) -> Iterator[Backed]:
    assert endpoint
    settings = {"backup-to": place, "backup-s3-endpoint": endpoint, "backup-interval": "3650d", "backup-keep": 1}
    with running(binary, folder, ["n1"], {**settings, "max-token-bytes": "1MiB", **dict(more)}) as (node,):
        yield Backed(binary, folder, node)


@contextmanager
def serving(handler: type[BaseHTTPRequestHandler], certificate: Path | None = None) -> Iterator[str]:
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        if certificate:
            server.socket = server_context(certificate).wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"{'https' if certificate else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def reply(handler: BaseHTTPRequestHandler, status: int, body: bytes, headers: dict[str, str] | None = None) -> None:
    handler.send_response(status)
    for name, value in {**(headers or {}), "Content-Length": str(len(body))}.items():
        handler.send_header(name, value)
    handler.end_headers()
    handler.wfile.write(body)


def test_a_backup_in_parts_goes_over_tls_and_is_restored_with_no_cluster(
    binary: Path, tmp_path: Path, store: ObjectStore, authority_file: Path
) -> None:
    place = f"s3://{store.bucket}/large/eu"
    store.put("large/eu/notes.txt", b"not a backup")
    with backed(binary, tmp_path, place, store.tls_endpoint, ("backup-ca-file", authority_file)) as cluster:
        nightly = cluster.first("last_good")["name"]
        cluster.json("backups", "take")
        sessions = cluster.grow_to_three_parts()
        taken = cluster.json("backups", "take")
        kept = sorted(f"large/eu/{name}" for name in ("notes.txt", nightly, taken["name"]))
        wait_until(lambda: store.keys("large/") == kept, "the older one that was asked for to be removed")

    stored = store.get(f"large/eu/{taken['name']}")
    assert 2 * PART_BYTES < len(stored) == taken["bytes"]
    assert b"telltale" not in stored

    flags = ["--backup-s3-endpoint", store.tls_endpoint, "--backup-ca-file", authority_file]
    listed = cluster.json("backups", "list", "--from", place, *flags)["stored"]
    assert [backup["name"] for backup in listed] == [taken["name"], nightly]
    assert "certificate" in cluster.run("backups", "list", "--from", place, *flags[:2]).stderr

    flags += ["--name=r", "--secret-file=cluster.secret", "--peer-advertise=127.0.0.1:7500", "--keep-sessions", "--yes"]
    assert cluster.json("restore", "--backup", place, "--data-dir=newest", *flags)["sessions_kept"] == sessions
    assert cluster.json("restore", "--backup", f"{place}/{nightly}", "--data-dir=named", *flags)["sessions_kept"] == 0
    for absent, error in [(f"{place}/absent.backup", "404 NoSuchKey"), (f"s3://{store.bucket}/large", "has no backup")]:
        assert error in cluster.run("restore", "--backup", absent, "--data-dir=none", *flags).stderr


def test_an_upload_that_fails_halfway_is_aborted(binary: Path, tmp_path: Path, store: ObjectStore) -> None:
    unfinished: list[str] = []

    class FullAfterOnePart(BaseHTTPRequestHandler):
        def forward(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if "partNumber=2" in self.path:
                unfinished.extend(store.unfinished_uploads())
                return reply(self, 403, b"<Error><Code>QuotaExceeded</Code></Error>")
            with closing(HTTPConnection(urlsplit(store.endpoint).netloc, timeout=PATIENCE_S)) as connection:
                connection.request(self.command, self.path, body, dict(self.headers))
                answer = connection.getresponse()
                headers = {
                    name: value for name, value in answer.getheaders() if name.lower() in ("etag", "last-modified")
                }
                return reply(self, answer.status, answer.read(), headers)

        do_GET = do_PUT = do_POST = do_DELETE = forward

    with serving(FullAfterOnePart) as proxy, backed(binary, tmp_path, f"s3://{store.bucket}/full", proxy) as cluster:
        nightly = cluster.first("last_good")["name"]
        cluster.grow_to_three_parts()

        assert "403 QuotaExceeded" in cluster.run("backups", "take").stderr
        assert len(unfinished) == 1
        wait_until(lambda: not store.unfinished_uploads(), "the upload to be aborted")
        assert store.keys("full/") == [f"full/{nightly}"]


def test_a_wrong_key_is_refused_by_the_store_and_not_repeated(
    binary: Path, tmp_path: Path, store: ObjectStore, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "a-mistyped-key")
    with backed(binary, tmp_path, f"s3://{store.bucket}", store.endpoint, ("log-level", "debug")) as cluster:
        error = cluster.first("last_failure")["error"]

    assert error == f"cannot write to s3://{store.bucket}: the server answered 403 SignatureDoesNotMatch"
    assert "a-mistyped-key" not in cluster.node.log.read_text()


def test_a_web_identity_is_exchanged_for_credentials_and_is_in_no_error(
    binary: Path, tmp_path: Path, store: ObjectStore, authority_file: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    trusted = threading.Event()

    class TokenService(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            asked = urlsplit(self.path).query or self.rfile.read(int(self.headers["Content-Length"])).decode()
            if not trusted.is_set() or parse_qs(asked)["WebIdentityToken"] != [WEB_IDENTITY]:
                return reply(self, 400, f"<Error><Code>InvalidIdentityToken</Code>{asked}</Error>".encode())
            credentials = (
                f"<AccessKeyId>{ACCESS_KEY_ID}</AccessKeyId><SecretAccessKey>{SECRET_ACCESS_KEY}</SecretAccessKey>"
                "<SessionToken></SessionToken><Expiration>2100-01-01T00:00:00Z</Expiration>"
            )
            result = "AssumeRoleWithWebIdentityResult"
            return reply(self, 200, f"<R><{result}><Credentials>{credentials}</Credentials></{result}></R>".encode())

    (tmp_path / "identity").write_text(WEB_IDENTITY)
    for name in CREDENTIALS:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_WEB_IDENTITY_TOKEN_FILE", str(tmp_path / "identity"))
    monkeypatch.setenv("AWS_ROLE_ARN", "arn:aws:iam::1:role/backups")
    with serving(TokenService, authority_file) as service:
        monkeypatch.setenv("AWS_ENDPOINT_URL_STS", service)
        place = f"s3://{store.bucket}"
        with backed(binary, tmp_path, place, store.endpoint, ("backup-ca-file", authority_file)) as cluster:
            assert cluster.first("last_failure")["error"].endswith("400 InvalidIdentityToken")
            trusted.set()
            assert cluster.json("backups", "take")["name"] in store.keys("quorate-")
            assert cluster.json("backups", "list")["stored"]

    assert WEB_IDENTITY not in cluster.node.log.read_text()


def test_a_backup_is_not_written_to_a_terminal(binary: Path, tmp_path: Path) -> None:
    screen, terminal = pty.openpty()
    with running(binary, tmp_path, ["n1"]) as (node,), open(screen, "rb"), open(terminal, "wb"):
        done = Backed(binary, tmp_path, node).run("backup", "--output", "-", stdout=terminal)
    assert done.returncode == 1
    assert "it is a terminal" in done.stderr
