"""The Python library's test services, under uvicorn and gunicorn."""

import http.client
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import requests

from cluster import reserved_address, wait_until
from example import PYTHON_LIBRARY, Example
from programs import listening

PROGRAMS = PYTHON_LIBRARY / "tests"
WORKERS = 2
UVICORN = "uvicorn --app-dir {programs} --host {host} --port {port} fastapi_service:"
GUNICORN = (
    f"gunicorn --pythonpath {{programs}} --bind {{host}}:{{port}} --workers {WORKERS} --threads 4 --pid {{pid}} "
    "--no-control-socket "
)
ASGI = {"middleware": UVICORN + "with_middleware", "dependency": UVICORN + "with_dependency"}
WSGI = {
    "flask": GUNICORN + "--preload flask_service:app",
    "django": GUNICORN + "django_service:app",
    "wsgi": GUNICORN + "--preload wsgi_service:app",
}


@contextmanager
def serving(command: str, environment: dict[str, str], folder: Path) -> Iterator[Example]:
    pid = folder / "pid"
    with reserved_address() as address:
        host, port = address.split(":")
        words = [word.format(programs=PROGRAMS, host=host, port=port, pid=pid) for word in command.split()]
        with listening([sys.executable, "-m", *words], address, folder / "log", environment):
            try:
                yield Example(f"http://{address}")
            finally:
                # A kill would leave gunicorn's workers behind.
                if pid.exists():
                    os.kill(int(pid.read_text()), signal.SIGTERM)
                    wait_until(lambda: not pid.exists(), "gunicorn to stop")
    assert "Traceback" not in (log := (folder / "log").read_text()), log


def refusal(reply: requests.Response) -> tuple[int, str]:
    problem = reply.json()
    assert reply.headers["Content-Type"] == "application/problem+json"
    assert (problem["status"], problem["title"]) == (reply.status_code, http.client.responses[reply.status_code])
    assert problem["type"] == f"urn:quorate:problem:{problem['code']}"
    return reply.status_code, problem["code"]
