"""A person at the console."""

from collections.abc import Iterator
from contextlib import contextmanager

from playwright.sync_api import Locator, ViewportSize, expect

from cluster import OPERATOR_PASSWORD, PATIENCE_S
from deployment import ADA, PASSWORD, Tenant
from visitor import DESKTOP, Visitor

MARKUP = '<img src=x onerror="alert(1)"><script>alert(2)</script>'
# The narrowest window with the menu at the side, the narrowest with tables, and one more.
LAPTOPS = [ViewportSize(width=width, height=800) for width in (900, 1120, 1190)]
CUT_OFF = """() => [...document.querySelectorAll("button, a, input, select, textarea")]
    .filter((control) => {
        const edge = control.closest(".list, dialog")?.getBoundingClientRect().right ?? innerWidth;
        return control.getBoundingClientRect().right > Math.min(edge, innerWidth);
    })
    .map((control) => control.outerHTML)"""

expect.set_options(timeout=PATIENCE_S * 1000)


class Console:
    def __init__(self, visitor: Visitor) -> None:
        self.visitor = visitor
        self.page = visitor.page
        self.errors: list[str] = []
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.set_viewport_size(DESKTOP)

    def as_operator(self, url: str, username: str = "admin", password: str = OPERATOR_PASSWORD) -> None:
        self.visitor.open(f"{url}/console")
        self.submit({"Username": username, "Password": password}, "Sign in")
        expect(self.page.locator("h1")).to_have_text("Cluster")

    def as_user(self, url: str, tenant: str, identity: str = ADA, password: str = PASSWORD) -> None:
        self.visitor.open(f"{url}/console#/?tenant={tenant}")
        self.submit({"Address or username": identity, "Password": password}, "Sign in")
        expect(self.page.get_by_role("button", name="Sign out")).to_be_visible()

    def as_admin(self, tenant: Tenant) -> None:
        tenant.add_user(roles=["admin"])
        self.as_user(tenant.deployment.issuer, tenant.id)

    def another_tab(self) -> "Console":
        """Of the same browser. What goes wrong in it counts as in this one."""
        tab = Console(Visitor(self.page.context.new_page(), None))
        tab.errors = self.errors
        return tab

    def sign_out_of(self, url: str) -> None:
        self.visitor.open(f"{url}/console")
        self.press("Sign out")
        expect(self.page.locator("h1")).to_have_text("Sign in to Quorate")

    def go(self, page: str) -> None:
        """Where both an operator's and a tenant's page have the name, the operator's."""
        self.page.get_by_role("navigation").get_by_role("link", name=page).first.click()
        expect(self.page.locator("h1")).to_have_text(page)

    def press(self, name: str) -> None:
        self._front().get_by_role("button", name=name, exact=True).click()

    def unfold(self, group: str) -> None:
        self.dialog.locator("summary", has_text=group).click()

    def submit(self, fields: dict[str, str | bool], action: str) -> None:
        front = self._front()
        for label, value in fields.items():
            field = front.get_by_label(label, exact=True)
            if isinstance(value, bool):
                field.set_checked(value)
            else:
                field.fill(value)
        self.press(action)

    def do(self, action: str, about: str = "", fields: dict[str, str | bool] | None = None, then: str = "") -> None:
        """Presses a button, and sees its dialog through."""
        self.press(f"{action} {about}".strip())
        dialog = self.page.get_by_role("dialog", name=self.dialog.get_attribute("aria-label"), exact=True)
        self.submit(fields or {}, then or action)
        expect(dialog).to_have_count(0)

    def confirm(self, warning: str, action: str) -> None:
        """Agrees to what is asked on top of a form, and sees both through."""
        expect(self.dialog).to_contain_text(warning)
        self.press(action)
        expect(self.page.locator("dialog")).to_have_count(0)

    def take(self) -> list[str]:
        """What a dialog shows once."""
        expect(self.dialog.locator("pre").first).to_be_visible()
        shown = self.dialog.locator("pre").all_inner_texts()
        self.press("Done")
        expect(self.page.locator("dialog")).to_have_count(0)
        return shown

    def row(self, text: str, table: str | None = None) -> Locator:
        return self.page.get_by_role("table", name=table).locator("tbody tr", has_text=text)

    def sees(self, name: str, text: str) -> None:
        """Waits for `text`, and checks that the page is sound."""
        expect(self.page.get_by_text(text).first).to_be_visible()
        expect(self.page.locator("[aria-busy]")).to_have_count(0)
        self.visitor.sees_fit(f"console-{name}")
        for size in [*LAPTOPS, DESKTOP]:
            self.page.set_viewport_size(size)
            assert self.page.evaluate(CUT_OFF) == [], f"controls are cut off at {size['width']} px"
        assert self.page.locator("script, iframe, img:not(.logo)").count() == 1, "text has become markup"

    @property
    def dialog(self) -> Locator:
        """The one in front."""
        return self.page.get_by_role("dialog").last

    def _front(self) -> Locator:
        return self.dialog if self.dialog.count() else self.page.locator("body")


@contextmanager
def at_console(visitor: Visitor) -> Iterator[Console]:
    """No script may fail, and nothing may be loaded from another origin than the page's."""
    console = Console(visitor)
    origins: set[str] = set()
    visitor.page.on("request", lambda request: origins.add(request.url.split("/")[2]))
    yield console
    assert console.errors == []
    assert len(origins) == 1, origins
