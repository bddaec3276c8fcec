"""An API that several tenants share, and what a service in front of it must do, whichever library it uses."""

import random
import uuid
from collections.abc import Callable
from dataclasses import dataclass

import requests

from authority import Authority, claims_of, definite
from cluster import Json, wait_until

# A request to a route that needs the group `editors` and the action `publish`, and replies with `tenant` and `kept`.
Newsroom = Callable[[Json], requests.Response]


@dataclass(frozen=True)
class Editor:
    tenant: str
    user: str
    tokens: Json


class SharedApi:
    """An audience of the default tenant, and a client that opens sessions in any tenant that may name it."""

    def __init__(self, authority: Authority) -> None:
        self.authority = authority
        self.audience = f"newsroom-{uuid.uuid4()}"
        self._guests: list[str] = []
        self._client = authority.add_client(
            audiences=[self.audience], tenants="*", token_profile={"tenant_id": "number"}
        )

    def add_guest(self, tenant: str | None = None) -> Editor:
        tenant = self.authority.administer("POST", "/v1/tenants", {"id": tenant})["id"]
        self._share([*self._guests, str(tenant)])
        return self.add_editor(str(tenant))

    def add_numbered_guest(self, bits: int) -> Editor:
        """Its id is odd, so past 53 bits a double cannot hold it."""
        editor = self.add_guest(str(random.getrandbits(bits) | 1 << (bits - 1) | 1))
        assert claims_of(editor.tokens)["tenant_id"] == int(editor.tenant)
        return editor

    def add_editor(self, tenant: str = "default") -> Editor:
        administer, base = self.authority.administer, f"/v1/tenants/{tenant}"
        user = administer("POST", f"{base}/users", {"email": f"{uuid.uuid4()}@example.com", "groups": ["editors"]})[
            "id"
        ]
        # The user's own, so that it outlasts their place in the group.
        administer("PUT", f"{base}/users/{user}/policies/p", {"resource": "articles", "actions": ["publish"]})
        return Editor(tenant, user, self.authority.open_session(user, self._client, tenant=tenant))

    def leave_out(self, editor: Editor) -> None:
        self._share([tenant for tenant in self._guests if tenant != editor.tenant])

    def suspend(self, editor: Editor) -> None:
        self._elsewhere("POST", f"/v1/tenants/{editor.tenant}/suspend")

    def take_out_of_group(self, editor: Editor) -> None:
        self._elsewhere("PATCH", f"/v1/tenants/{editor.tenant}/users/{editor.user}", {"groups": []})

    def is_guarded_by(self, newsroom: Newsroom) -> None:
        """Each loss counts from the next request, though the answer was in memory, and touches no other tenant."""

        def verdict(editor: Editor) -> str | int:
            """The tenant that was admitted, or else the status."""
            reply = definite(lambda: newsroom(editor.tokens))
            return reply.json()["tenant"] if reply.ok else reply.status_code

        def comes_to_keep(editor: Editor) -> None:
            assert verdict(editor) == editor.tenant
            wait_until(lambda: newsroom(editor.tokens).json().get("kept"), "an answer from memory")

        owner, bystander = self.add_editor(), self.add_numbered_guest(64)
        for editor, lose, refusal in [
            (self.add_guest(), self.leave_out, 401),
            (self.add_guest(), self.suspend, 401),
            (self.add_numbered_guest(40), self.take_out_of_group, 403),
        ]:
            comes_to_keep(bystander)
            comes_to_keep(editor)
            lose(editor)
            assert verdict(editor) == refusal, lose.__name__
            assert (verdict(bystander), verdict(owner)) == (bystander.tenant, "default")

    def _share(self, guests: list[str]) -> None:
        self._guests = guests
        self._elsewhere("PUT", f"/v1/apis/{self.audience}", {"tenants": guests})

    def _elsewhere(self, method: str, path: str, body: Json | None = None) -> None:
        """On another node than the first, which is the one that services hold their leases from."""
        self.authority.administer(method, path, body, on=self.authority.nodes[-1])
