"""The URL at which callers know a service, and that of one request to it."""

import re
from typing import NamedTuple
from urllib.parse import quote, unquote_to_bytes, urlsplit

# What passes is safe between a header's quotes.
_URL = re.compile(r"(?P<origin>https?://[A-Za-z0-9._:\[\]-]+)(?P<path>(?:/[\w.~%!$&'()*+,;=:@-]*)*)", re.ASCII)


class Url(NamedTuple):
    origin: str
    path: str


class Target(NamedTuple):
    """What a request asks for."""

    method: str
    # Decoded, and beginning with `mount`.
    path: bytes
    # Where the server says that the application is mounted.
    mount: bytes
    # As it was sent, if the server tells.
    raw: bytes


def split_url(text: object) -> Url | None:
    """`None` for all but an http or https URL with no user, query or fragment."""
    if not isinstance(text, str) or not (parts := _URL.fullmatch(text)):
        return None
    try:
        is_sound = urlsplit(text).hostname and urlsplit(text).port != 0
    except ValueError:
        return None
    return Url(parts["origin"], parts["path"]) if is_sound else None


def url_of(target: Target, base: Url) -> str | None:
    """`None` for a path that would make it the URL of another host, or of another route than the application runs."""
    if not target.path.startswith(b"/") or {b".", b".."} & set(target.path.split(b"/")):
        return None
    # Only the raw path tells `%2F` from `/`.
    raw = target.raw.partition(b"?")[0]
    is_faithful = raw.startswith(b"/") and unquote_to_bytes(raw) == target.path
    path = quote(raw, safe="/%") if is_faithful else quote(target.path)
    prefix = base.path.rstrip("/")
    # A server that knows of the proxy's prefix has put it back already.
    is_restored = (target.mount + b"/").startswith(unquote_to_bytes(prefix) + b"/")
    return base.origin + ("" if is_restored else prefix) + path
