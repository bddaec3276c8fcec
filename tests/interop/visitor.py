"""A person at headless Chromium, who has a phone's screen and uses only the keyboard."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal
from urllib.parse import parse_qsl, urlsplit

import requests
from playwright.sync_api import (
    Browser,
    ConsoleMessage,
    Locator,
    Page,
    Request,
    Response,
    Route,
    ViewportSize,
    sync_playwright,
)

from cluster import PATIENCE_S, Json
from deployment import ADA, PASSWORD
from programs import installed

PHONE = ViewportSize(width=390, height=844)
SMALL_PHONE = ViewportSize(width=320, height=568)
DESKTOP = ViewportSize(width=1280, height=800)
THEMES: list[tuple[ViewportSize, Literal["dark", "light"]]] = [(DESKTOP, "dark"), (PHONE, "light")]
MOST_TAB_STOPS = 40
ONLY_LOOPBACK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost, EXCLUDE *.localhost"
FORGET_FORM = "history.replaceState(null, '', location.href)"

AXE = Path(__file__).parent / "node/node_modules/axe-core/axe.min.js"
# Without `preload`, it would fetch style sheets, which a page's policy may forbid.
AUDIT = """async () => (await axe.run({preload: false})).violations.map(
    ({id, nodes}) => `${id}: ${nodes.map((node) => node.html).join(" ")}`)"""
FETCH = """async ([url, options]) => {
    const reply = await fetch(url, options).catch(() => null);
    return reply ? {status: reply.status, body: await reply.json().catch(() => null)} : {blocked: true};
}"""


class Visitor:
    def __init__(self, page: Page, screenshots: Path | None) -> None:
        self.page = page
        self.violations: list[str] = []
        self._screenshots = screenshots
        self._document: Response | None = None
        self._loaded: list[str] = []
        page.on("console", self._on_console)
        page.on("request", self._on_request)

    def open(self, url: str) -> None:
        self._loaded.clear()
        self._document = self.page.goto(url)

    def type(self, name: str, text: str) -> None:
        self._tab_to(self.page.locator(f"input[name={name}]"))
        self.page.keyboard.press("Control+A")
        self.page.keyboard.insert_text(text)

    def enter(self) -> None:
        self._loaded.clear()
        with self.page.expect_navigation() as navigation:
            self.page.keyboard.press("Enter")
        self._document = navigation.value

    def choose(self, selector: str) -> None:
        self._tab_to(self.page.locator(selector))
        self.enter()

    def press(self, name: str) -> None:
        """The button or link of this name."""
        button, link = (self.page.get_by_role(role, name=name, exact=True) for role in ("button", "link"))
        self._tab_to(button.or_(link))
        self.enter()

    def fill(self, button: str, **fields: str) -> None:
        for name, text in fields.items():
            self.type(name, text)
        self.press(button)

    def send_and_lose_the_reply(self, button: str) -> None:
        """The node gets the form, and the page stays as it is: so it is with the first half of a double click."""

        def lose(route: Route) -> None:
            sent = route.request
            cookies = {cookie["name"]: cookie["value"] for cookie in self.page.context.cookies(sent.url)}
            requests.post(sent.url, sent.post_data, cookies=cookies, allow_redirects=False, timeout=PATIENCE_S)
            route.fulfill(status=204)

        self.page.route("**", lose, times=1)
        with self.page.expect_response(lambda reply: reply.status == 204):
            self.page.get_by_role("button", name=button, exact=True).click(no_wait_after=True)

    def double_click(self, button: str) -> None:
        self.send_and_lose_the_reply(button)
        self.press(button)

    def reload(self) -> None:
        self._revisit(self.page.reload)

    def back(self) -> None:
        self._revisit(self.page.go_back)

    def forward(self) -> None:
        self._revisit(self.page.go_forward)

    def sign_in(self, identity: str = ADA, password: str = PASSWORD) -> None:
        self.type("identity", identity)
        self.type("password", password)
        self.enter()

    def allow(self) -> None:
        self.choose("button[name=decision][value=allow]")

    def sees(self, name: str, selector: str = "h1") -> str:
        """Checks that this is a sound page of Quorate's with `selector` on it, and returns its text."""
        page = self.page
        assert page.locator(selector).first.is_visible(), f"not the page {name}: {page.url}\n{self.text}"
        assert self._document is not None
        policy = self._document.headers["content-security-policy"]
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        assert "unsafe-" not in policy
        assert "no-store" in self._document.headers["cache-control"]
        scripts = [text for text in page.locator("script").all_text_contents() if text != FORGET_FORM]
        assert (self.violations, self._loaded, len(scripts)) == ([], [], page.locator("[data-passkey]").count())
        self.sees_fit(name)
        return self.text

    def sees_fit(self, name: str) -> None:
        """Checks that the page passes axe-core and fits a phone, and takes its pictures if they were asked for."""
        page = self.page
        assert page.title()
        assert page.locator("html[lang] meta[name=viewport][content*='width=device-width']").count() == 1
        assert page.locator("input:visible").evaluate_all("inputs => inputs.every(input => input.labels.length)")
        self._passes_axe()
        for size in (SMALL_PHONE, PHONE):
            page.set_viewport_size(size)
            assert page.evaluate("document.documentElement.scrollWidth") <= size["width"], "it scrolls sideways"
        if self._screenshots:
            self._photograph(self._screenshots, name)

    def arrives_at(self, url: str) -> dict[str, str]:
        """Returns the query."""
        assert self.page.url.partition("?")[0] == url, f"{self.page.url}\n{self.text}"
        return dict(parse_qsl(urlsplit(self.page.url).query))

    def fetch(self, url: str, **options: object) -> Json:
        """A call by a script on the page: `{status, body}`, or `{blocked}` if the browser withholds the reply."""
        return dict(self.page.evaluate(FETCH, [url, options]))

    @property
    def status(self) -> int:
        assert self._document is not None
        return self._document.status

    @property
    def text(self) -> str:
        return self.page.inner_text("body")

    @property
    def json(self) -> Json:
        # From the reply, since the browser shows JSON only some time after it has loaded.
        assert self._document is not None
        return dict(json.loads(self._document.body()))

    def _revisit(self, go: Callable[[], Response | None]) -> None:
        """A person would be asked whether to send a form again, where Playwright just does."""
        self._loaded.clear()
        self._document = go()
        assert self._document is not None
        request = self._document.request
        while request.redirected_from:
            request = request.redirected_from
        assert request.method == "GET", f"the browser sent a form to {request.url} again"

    def _tab_to(self, target: Locator) -> None:
        assert target.count() == 1, f"no single {target} at {self.page.url}\n{self.text}"
        for _ in range(MOST_TAB_STOPS):
            if target.evaluate("target => target.matches(':focus-visible')"):
                assert target.evaluate("target => getComputedStyle(target).outlineStyle") != "none", "focus is hidden"
                return
            self.page.keyboard.press("Tab")
        raise AssertionError(f"the keyboard does not reach {target}")

    def _passes_axe(self) -> None:
        """On a desktop in the dark, and on a phone in the light."""
        if not self.page.evaluate("'axe' in window"):
            self.page.evaluate(AXE.read_text())
        for size, theme in THEMES:
            self.page.set_viewport_size(size)
            self.page.emulate_media(color_scheme=theme)
            faults = self.page.evaluate(AUDIT)
            assert not faults, faults

    def _photograph(self, folder: Path, name: str) -> None:
        for size in (DESKTOP, PHONE):
            self.page.set_viewport_size(size)
            for theme in ("dark", "light"):
                self.page.emulate_media(color_scheme=theme)
                # Hiding the caret would take a style that the page's policy forbids.
                self.page.screenshot(
                    path=folder / f"{name}-{size['width']}-{theme}.png", full_page=True, caret="initial"
                )

    def _on_console(self, message: ConsoleMessage) -> None:
        if "content security policy" in message.text.lower().replace("-", " "):
            self.violations.append(message.text)

    def _on_request(self, request: Request) -> None:
        if not request.is_navigation_request():
            self._loaded.append(request.url)


@contextmanager
def chromium() -> Iterator[Browser]:
    flags = [ONLY_LOOPBACK, "--no-proxy-server", "--disable-gpu", "--disable-quic"]
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=installed("chromium"), args=flags) as browser,
    ):
        yield browser


@contextmanager
def visiting(
    browser: Browser, screenshots: Path | None, agent: str | None = None, script: bool = True
) -> Iterator[Visitor]:
    """A visitor with no cookies yet, who must meet no breach of a content security policy."""
    with browser.new_context(
        viewport=PHONE, ignore_https_errors=True, user_agent=agent, java_script_enabled=script
    ) as context:
        context.set_default_timeout(PATIENCE_S * 1000)
        visitor = Visitor(context.new_page(), screenshots)
        yield visitor
        assert visitor.violations == []
