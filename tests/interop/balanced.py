"""A cluster whose issuer is a load balancer that passes over a dead node, and the people who sign in there."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from authority import TENANT, Authority, authority_in
from cluster import reserved_address
from deployment import PASSWORD
from programs import nginx

BALANCER = """daemon off;
pid nginx.pid;
events {}
http {
    access_log access.log;
    client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi;
    scgi_temp_path scgi; uwsgi_temp_path uwsgi;
    upstream nodes { %s }
    server {
        listen %s;
        proxy_buffer_size 32k;
        proxy_buffers 4 32k;
        location / { proxy_pass http://nodes; proxy_set_header Host $http_host; }
    }
}
"""


@contextmanager
def balanced_authority_in(binary: Path, folder: Path) -> Iterator[Authority]:
    with reserved_address() as address:
        settings = {"issuer": f"http://{address}", "outbound-allow": "127.0.0.1/32"}
        with authority_in(binary, folder, settings) as authority:
            authority.issuer = settings["issuer"]
            servers = " ".join(f"server {node.url.removeprefix('http://')} max_fails=0;" for node in authority.nodes)
            (folder / "nginx.conf").write_text(BALANCER % (servers, address))
            with nginx(folder, address):
                yield authority


@dataclass(frozen=True)
class Person:
    """What is done to one is done on the last node that is up, and so not where the user was made."""

    authority: Authority
    id: str
    email: str

    def change(self, **fields: object) -> None:
        self._administer("PATCH", f"/users/{self.id}", fields)

    def lock(self) -> None:
        self._administer("POST", f"/users/{self.id}/lock")

    def revoke_sessions(self) -> None:
        self._administer("DELETE", f"/sessions?subject={self.id}")

    def _administer(self, method: str, path: str, body: dict[str, object] | None = None) -> None:
        self.authority.administer(method, TENANT + path, body, on=self.authority.up()[-1])


def add_person(authority: Authority, *groups: str) -> Person:
    email = f"{uuid.uuid4()}@example.com"
    return Person(
        authority, authority.add_user(email=email, email_verified=True, password=PASSWORD, groups=groups), email
    )
