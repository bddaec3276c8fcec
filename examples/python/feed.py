"""A local copy of the cluster's keys and revocations, which knows how fresh it is."""

import itertools
import json
import logging
import math
import time
from collections.abc import Container, Iterator
from datetime import datetime
from threading import Lock
from typing import Any

import jwt
import requests

from settings import Settings

# Heartbeats come every second, so a node that is silent for two is given up.
CONNECT_AND_READ_TIMEOUT_S = (1, 2)
RETRY_PAUSE_S = 0.2
# Each connection fetches the keys, forgets what has expired, and starts the count of `elapsed_ms` anew.
CONNECTION_LIFETIME_S = 300
# The field of each event that names what was revoked.
NAMED_BY = {
    "session_revoked": "session_id",
    "token_revoked": "jti",
    "client_revoked": "client_id",
    "key_revoked": "kid",
}

Json = dict[str, Any]

log = logging.getLogger(__name__)


class Feed:
    """One thread runs `follow`, and any may read."""

    def __init__(self, settings: Settings) -> None:
        self.keys: dict[str, jwt.PyJWK] = {}
        self._settings = settings
        # So that no reader pairs the empty set of a reset with the freshness from before it.
        self._lock = Lock()
        self._revoked_until: dict[tuple[str, str], float] = {}
        self._last_id: str | None = None
        self._complete_at = -math.inf

    def revoked(self) -> Container[tuple[str, str]] | None:
        """Pairs such as `("token_revoked", JTI)`, or None if too much may have been missed."""
        with self._lock:
            fresh = time.monotonic() - self._complete_at <= self._settings.max_staleness_s
            return self._revoked_until if fresh else None

    def follow(self) -> None:
        for node in itertools.cycle(self._settings.nodes):
            try:
                self._fetch_keys(node)
                self._forget_expired()
                self._read(node)
            except (requests.RequestException, jwt.PyJWTError, ValueError, KeyError) as error:
                log.warning("lost the feed of %s: %s", node, error)
            time.sleep(RETRY_PAUSE_S)

    def _fetch_keys(self, node: str) -> None:
        reply = requests.get(f"{node}/.well-known/jwks.json", timeout=CONNECT_AND_READ_TIMEOUT_S)
        reply.raise_for_status()
        # A key that was imported for another tenant cannot speak for this one.
        tenant = self._settings.tenant
        self.keys = {
            key["kid"]: jwt.PyJWK(key) for key in reply.json()["keys"] if key.get("tenant_id", tenant) == tenant
        }

    def _forget_expired(self) -> None:
        now = time.time()
        self._revoked_until = {name: until for name, until in self._revoked_until.items() if until > now}

    def _read(self, node: str) -> None:
        asked_at = time.monotonic()
        with requests.get(
            f"{node}/v1/revocations",
            auth=(self._settings.client_id, self._settings.client_secret),
            headers={"Last-Event-ID": self._last_id} if self._last_id else {},
            stream=True,
            timeout=CONNECT_AND_READ_TIMEOUT_S,
        ) as reply:
            reply.raise_for_status()
            for fields in _server_sent_events(reply):
                self._apply(fields["event"], json.loads(fields["data"]), asked_at)
                self._last_id = fields.get("id", self._last_id)
                if time.monotonic() - asked_at > CONNECTION_LIFETIME_S:
                    return

    def _apply(self, kind: str, event: Json, asked_at: float) -> None:
        if kind == "error":
            raise ValueError(event["detail"])
        elif kind == "reset":
            with self._lock:
                self._revoked_until, self._complete_at, self._last_id = {}, -math.inf, None
        elif kind == "heartbeat":
            # Counted from the request and not from its arrival, so a heartbeat that was held up proves no more.
            self._complete_at = min(asked_at + event["elapsed_ms"] / 1000, time.monotonic())
        elif kind in NAMED_BY:
            name, until = (kind, event[NAMED_BY[kind]]), datetime.fromisoformat(event["expires_at"]).timestamp()
            self._revoked_until[name] = max(until, self._revoked_until.get(name, until))


def _server_sent_events(reply: requests.Response) -> Iterator[dict[str, str]]:
    fields: dict[str, str] = {}
    for line in reply.iter_lines():
        if line:
            name, _, value = line.decode().partition(":")
            fields[name] = value.removeprefix(" ")
        else:
            if "data" in fields:
                yield fields
            fields = {}
