"""The constructor's arguments, checked. No message repeats a value, since one in the wrong place may be a secret."""

import base64
import math
import os
import re
import socket
from collections.abc import Iterable
from dataclasses import dataclass, field
from ssl import PROTOCOL_TLS_SERVER, SSLContext, create_default_context
from urllib.parse import quote, urlsplit

MAX_NAME_LENGTH = 128
MAX_WAIT_S = 3600


@dataclass(frozen=True)
class Node:
    url: str
    host: str
    port: int
    authority: str
    # What comes before `/v1`, behind a proxy that adds a path.
    prefix: str
    tls: SSLContext | None

    @property
    def tls_name(self) -> str | None:
        return self.host if self.tls else None


@dataclass(frozen=True)
class Settings:
    nodes: tuple[Node, ...]
    # The header for the lease socket. Without one, there is no socket.
    authorization: str | None = field(repr=False)
    audience: str | None
    tenant: str | None
    issuer: str | None
    timeout: float
    deadline: float
    max_answers: int
    may_have_certificate: bool
    name: str | None

    def __post_init__(self) -> None:
        for setting in ("audience", "tenant", "issuer", "name"):
            _check_text(setting, getattr(self, setting))
        for setting in ("timeout", "deadline"):
            seconds = getattr(self, setting)
            if type(seconds) not in (int, float) or math.isnan(seconds) or not 0 < seconds <= MAX_WAIT_S:
                raise ValueError(f"{setting} must be a number of seconds, above 0 and at most {MAX_WAIT_S}")
        if type(self.max_answers) is not int or self.max_answers < 1:
            raise ValueError("max_answers must be a whole number, at least 1")
        if self.name is not None and (len(self.name) > MAX_NAME_LENGTH or not self.name.isascii()):
            raise ValueError(f"name must be at most {MAX_NAME_LENGTH} printable ASCII characters")
        if self.tenant == "*" and self.audience is None:
            raise ValueError('tenant "*" needs an audience')

    def holder_name(self) -> str:
        """Worked out for each connection, so that a forked child gives its own process id."""
        return self.name or f"{re.sub('[^!-~]', '?', socket.gethostname())}/{os.getpid()}"[-MAX_NAME_LENGTH:]


def nodes_at(urls: Iterable[str], tls: SSLContext | None) -> tuple[Node, ...]:
    if isinstance(urls, str | bytes) or not isinstance(urls, Iterable) or not (urls := list(urls)):
        raise ValueError("nodes must be a list of one URL or more")
    if tls is not None and (not isinstance(tls, SSLContext) or tls.protocol == PROTOCOL_TLS_SERVER):
        raise ValueError("ssl must be a client's ssl.SSLContext, such as ssl.create_default_context() makes")
    return tuple(_node(f"the URL of node {number}", url, tls) for number, url in enumerate(urls, start=1))


def basic_authorization(client_id: str | None, secret: str | None, may_have_certificate: bool) -> str | None:
    _check_text("client_id", client_id)
    _check_text("client_secret", secret)
    if client_id is None:
        if secret is not None:
            raise ValueError("client_secret needs a client_id")
        return None
    if secret is None and not may_have_certificate:
        raise ValueError("client_id needs a client_secret, or an ssl context with the client's certificate")
    # RFC 6749 §2.3.1
    pair = f"{quote(client_id, safe='')}:{quote(secret or '', safe='')}"
    return f"Basic {base64.b64encode(pair.encode()).decode()}"


def _node(which: str, url: object, tls: SSLContext | None) -> Node:
    unusable = ValueError(f"{which} must be http:// or https://, then a host in ASCII and perhaps a port")
    if not isinstance(url, str) or not re.fullmatch("[!-~]+", url := url.strip().rstrip("/")):
        raise unusable
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
        (host or "").encode("idna")
    except ValueError:
        raise unusable from None
    if parts.scheme not in ("http", "https") or not host or port == 0:
        raise unusable
    if "@" in parts.netloc or "?" in url or "#" in url:
        raise ValueError(f"{which} cannot have a user, a password, a query or a fragment")
    if parts.scheme == "https":
        return Node(url, host, port or 443, parts.netloc, parts.path, tls or create_default_context())
    if tls is not None:
        raise ValueError(f"{which} must be https://, because ssl was given")
    return Node(url, host, port or 80, parts.netloc, parts.path, None)


def _check_text(setting: str, value: object) -> None:
    if value is not None and not (isinstance(value, str) and value and value.isprintable() and value == value.strip()):
        raise ValueError(f"{setting} must be printable text that is not empty and has no space around it")
