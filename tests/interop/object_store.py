"""A real S3-compatible server, SeaweedFS, on loopback and with authentication on."""

import hashlib
import json
import re
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from cluster import PATIENCE_S, reserved_address, wait_until
from programs import installed, listening

ACCESS_KEY_ID = "AKIDOFTHETESTS"
SECRET_ACCESS_KEY = "secret-access-key-of-the-tests"
REGION = "us-east-1"
# What a node or a command needs in its environment.
CREDENTIALS = {"AWS_ACCESS_KEY_ID": ACCESS_KEY_ID, "AWS_SECRET_ACCESS_KEY": SECRET_ACCESS_KEY}


@dataclass(frozen=True)
class ObjectStore:
    endpoint: str
    # Only if it was given a certificate.
    tls_endpoint: str | None
    bucket: str

    def keys(self, prefix: str = "") -> list[str]:
        return _keys(self.call("GET", f"?list-type=2&prefix={prefix.replace('/', '%2F')}"))

    def unfinished_uploads(self) -> list[str]:
        return _keys(self.call("GET", "?uploads="))

    def get(self, key: str) -> bytes:
        return self.call("GET", f"/{key}")

    def put(self, key: str, content: bytes) -> None:
        self.call("PUT", f"/{key}", content)

    def call(self, method: str, path: str, body: bytes = b"") -> bytes:
        """A signed request about the bucket, which is expected to work. curl signs it."""
        command = [installed("curl"), "-sS", "--fail-with-body", "--noproxy", "*", "--max-time", "10", "-X", method]
        command += ["--aws-sigv4", f"aws:amz:{REGION}:s3", "--user", f"{ACCESS_KEY_ID}:{SECRET_ACCESS_KEY}"]
        command += ["-H", f"x-amz-content-sha256: {hashlib.sha256(body).hexdigest()}"]
        command += ["-H", "content-type: application/octet-stream", "--data-binary", "@-"] if body else []
        url = f"{self.endpoint}/{self.bucket}{path}"
        done = subprocess.run([*command, url], input=body, capture_output=True, timeout=PATIENCE_S, check=False)
        if done.returncode:
            raise ConnectionError(f"{method} {url}: {done.stderr!r} {done.stdout!r}")
        return done.stdout


@contextmanager
def object_store(folder: Path, bucket: str = "backups", certificate: Path | None = None) -> Iterator[ObjectStore]:
    """A server with one empty bucket that takes writes. It is killed on leaving."""
    data = folder / "seaweedfs"
    data.mkdir()
    keys = {"accessKey": ACCESS_KEY_ID, "secretKey": SECRET_ACCESS_KEY}
    identity = {"name": "tests", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}
    (data / "s3.json").write_text(json.dumps({"identities": [identity]}))
    listeners = [f"{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]
    with ExitStack() as stack:
        addresses = {name: stack.enter_context(reserved_address()) for name in [*listeners, "s3.port.https"]}
        flags = {
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "dir": ".",
            "master.telemetry": "false",
            "master.peers": "none",
            "master.volumeSizeLimitMB": 1024,
            "volume.max": 100,
            "volume.minFreeSpace": "1MiB",
            "filer.localSocket": "filer.sock",
            "s3": "true",
            "s3.config": "s3.json",
            "s3.localSocket": "s3.sock",
            "s3.port.iceberg": 0,
            **{name: addresses[name].split(":")[1] for name in listeners},
        }
        if certificate:
            flags["s3.port.https"] = addresses["s3.port.https"].split(":")[1]
            flags |= {"s3.cert.file": str(certificate), "s3.key.file": str(certificate.with_suffix(".key"))}
        command = [installed("weed-4.18"), "server", *(f"-{flag}={value}" for flag, value in flags.items())]
        # With none of the tests' variables: it would take AWS_ACCESS_KEY_ID for one more identity.
        environment = {"HOME": str(data)}
        stack.callback(_remove_sockets, data / "log")
        stack.enter_context(listening(command, addresses["s3.port"], data / "log", environment))
        tls_endpoint = f"https://{addresses['s3.port.https']}" if certificate else None
        store = ObjectStore(f"http://{addresses['s3.port']}", tls_endpoint, bucket)
        wait_until(lambda: _works(store, "PUT", ""), "the bucket to be made")
        # After its first write, a new server holds up the others until it is 15 s old.
        for _ in range(2):
            wait_until(lambda: _works(store, "PUT", "/probe", b"probe"), "the bucket to take a write")
        store.call("DELETE", "/probe")
        yield store


def _remove_sockets(log: Path) -> None:
    """It makes some outside its folder, and no flag moves them."""
    for path in re.findall(r"Unix socket (/\S+/seaweedfs-\S+\.sock)", log.read_text()):
        Path(path).unlink(missing_ok=True)


def _works(store: ObjectStore, method: str, path: str, body: bytes = b"") -> bool:
    try:
        store.call(method, path, body)
    except ConnectionError:
        return False
    return True


def _keys(listing: bytes) -> list[str]:
    return re.findall(r"<Key>([^<]*)</Key>", listing.decode())
