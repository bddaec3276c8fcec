"""As much of a browser as signing in takes, for tests that would be too slow in Chromium or must forge headers."""

import html
import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import urljoin, urlsplit

import requests
from requests.adapters import HTTPAdapter

from cluster import PATIENCE_S
from deployment import PASSWORD

NAVIGATION = {"Accept": "text/html,*/*;q=0.8", "Sec-Fetch-Mode": "navigate"}
SCRIPT = {"Accept": "application/json", "Sec-Fetch-Mode": "cors", "Sec-Fetch-Site": "same-origin"}


class _Loopback(HTTPAdapter):
    """Takes every name to be loopback, as a browser does those under `localhost`."""

    def send(self, request: requests.PreparedRequest, *args: Any, **options: Any) -> requests.Response:  # noqa: ANN401
        url = urlsplit(str(request.url))
        sent = request.copy()
        sent.headers["Host"] = url.netloc
        sent.url = url._replace(netloc=f"127.0.0.1:{url.port}").geturl()
        reply = super().send(sent, *args, **options)
        reply.url, reply.request = str(request.url), request
        return reply


class Surfer:
    def __init__(self) -> None:
        self._session = requests.Session()
        # No connection is kept, so there is nothing to close.
        self._session.headers["Connection"] = "close"
        self._session.mount("http://", _Loopback())
        self.cookies = self._session.cookies

    def open(self, url: str, headers: Mapping[str, str] | None = None, follow: bool = True) -> requests.Response:
        headers = {**NAVIGATION, **(headers or {})}
        return self._session.get(url, headers=headers, allow_redirects=follow, timeout=PATIENCE_S)

    def fetch(self, url: str, headers: Mapping[str, str] | None = None, method: str = "GET") -> requests.Response:
        """A call by a script."""
        headers = {**SCRIPT, **(headers or {})}
        return self._session.request(method, url, headers=headers, allow_redirects=False, timeout=PATIENCE_S)

    def fetch_at_once(self, url: str, count: int) -> list[requests.Response]:
        """Every one goes with the cookies as they are now."""
        prepared = [self._session.prepare_request(requests.Request("GET", url, SCRIPT)) for _ in range(count)]
        with ThreadPoolExecutor(count) as pool:
            return list(
                pool.map(lambda one: self._session.send(one, allow_redirects=False, timeout=PATIENCE_S), prepared)
            )

    def submit(self, page: requests.Response, follow: bool = True, **fields: str) -> requests.Response:
        form = re.search(
            r'<form method="post" action="(.*?)">\s*<input type="hidden" name="ticket" value="(.*?)"', page.text
        )
        assert form, f"no form at {page.url}: {page.status_code} {page.text}"
        action, ticket = map(html.unescape, form.groups())
        return self._session.post(
            urljoin(page.url, action),
            {"ticket": ticket, **fields},
            headers=NAVIGATION,
            allow_redirects=follow,
            timeout=PATIENCE_S,
        )

    def sign_in(self, url: str, email: str) -> requests.Response:
        """Opens `url`, fills in the form that it leads to, and returns the page at which that ends."""
        return self.submit(self.open(url), identity=email, password=PASSWORD)


def asks_to_sign_in(page: requests.Response) -> bool:
    return page.status_code == 200 and 'name="password"' in page.text
