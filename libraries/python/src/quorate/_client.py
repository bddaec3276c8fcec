"""The public calls, blocking and awaitable. The two differ only in how they wait for the library's thread."""

import asyncio
import time
import weakref
from collections.abc import AsyncIterator, Hashable, Iterable
from concurrent.futures import Future
from contextlib import asynccontextmanager
from ssl import SSLContext
from typing import Any, Generic, Literal, Self, TypeVar

from . import _lineage, _questions
from ._answers import Outcome, Yes
from ._dpop import Dpop, DpopProof, ProvenKey
from ._errors import Denied, QuorateError, Rejected, Unavailable
from ._holder import Holder
from ._metrics import Event, Hook, Metrics
from ._questions import Check, Context
from ._settings import Settings, basic_authorization, nodes_at

# The library's thread keeps the deadline. A request waits this much longer only if that thread is stuck.
GRACE_S = 0.5

_VALID_FROM_MEMORY = Event("validation", "ok", "memory")
_ALLOWED_FROM_MEMORY = Event("check", "ok", "memory")
_OUTCOMES = {Rejected: "rejected", Denied: "denied", Unavailable: "unavailable"}


class _Miss:
    """One request's wait for the library's thread. Leaving the block reports it to the metrics hook."""

    def __init__(self, metrics: Metrics, kind: Literal["validation", "check"]) -> None:
        self._metrics = metrics
        self._kind = kind
        self._began = time.perf_counter()
        self._kept = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, TimeoutError):
            self._report("unavailable")
            raise Unavailable("the deadline passed") from None
        if error is None or isinstance(error, QuorateError):
            self._report(_OUTCOMES[type(error)] if error else "ok")

    def settle(self, outcome: Outcome, kept: bool) -> tuple[Yes, bool]:
        self._kept = kept
        if isinstance(outcome, QuorateError):
            raise outcome._copy()
        return outcome, kept

    def _report(self, outcome: str) -> None:
        source = "memory" if self._kept else "cluster"
        self._metrics.report(Event(self._kind, outcome, source, time.perf_counter() - self._began))


class _Client:
    def __init__(
        self,
        nodes: Iterable[str],
        *,
        client_id: str | None = None,
        client_secret: str | None = None,
        audience: str | None = None,
        tenant: str | None = None,
        issuer: str | None = None,
        timeout: float = 2,
        deadline: float = 5,
        max_answers: int = 10_000,
        ssl: SSLContext | None = None,
        name: str | None = None,
        metrics: Hook | None = None,
    ) -> None:
        """Checks the settings, and raises `ValueError` for one that cannot work. It waits for no node.

        Args:
            nodes: The nodes' URLs, the nearest first.
            client_id: This service's client, which needs the permission `lease`. Without it, every request asks a node.
            client_secret: Its secret, unless it authenticates by the certificate in `ssl`.
            audience: An audience that tokens must have.
            tenant: The tenant that they must be of. With neither this nor `audience`, it is `default`. Beside a
                shared audience, `"*"` takes any tenant that it is shared with, and `user.tenant` says which.
            issuer: The `iss` that they must have.
            timeout: Seconds to wait for one node.
            deadline: Seconds to wait for an answer, over all the nodes.
            max_answers: How many answers to keep.
            ssl: For a private authority, or a client certificate.
            name: How operators see this process. By default it is the host's name and the process id.
            metrics: Called with each `Event`, on any thread. It must not block.
        """
        if metrics is not None and not callable(metrics):
            raise ValueError("metrics must be a function that takes an Event")
        settings = Settings(
            nodes=nodes_at(nodes, ssl),
            authorization=basic_authorization(client_id, client_secret, ssl is not None),
            audience=audience,
            tenant=tenant,
            issuer=issuer,
            timeout=timeout,
            deadline=deadline,
            max_answers=max_answers,
            may_have_certificate=ssl is not None,
            name=name,
        )
        self._metrics = Metrics(metrics)
        self._holder = Holder(settings, self._metrics)
        self._patience = deadline + GRACE_S
        weakref.finalize(self, self._holder.start_closing).atexit = False

    def __repr__(self) -> str:
        return f"{type(self).__name__}({[node.url for node in self._holder.settings.nodes]})"

    def _recall(
        self, token: str, thumbprint: str | None, dpop: Dpop, check: Check | None
    ) -> tuple[Hashable, Yes | None]:
        if not isinstance(token, str):
            return None, None
        if dpop is not None and not isinstance(dpop, ProvenKey):
            # Equal to no other key, so that not even a request with the same proof shares this answer.
            return object(), None
        key = token if thumbprint is None and dpop is None and check is None else (token, thumbprint, dpop, check)
        yes = self._holder.memory.recall(key)
        if yes and self._metrics.hook:
            self._metrics.report(_VALID_FROM_MEMORY if check is None else _ALLOWED_FROM_MEMORY)
        return key, yes

    def _ask(
        self,
        key: Hashable,
        token: str,
        thumbprint: str | None,
        dpop: Dpop,
        check: Check | None,
        correlation_id: str | None,
    ) -> Future[tuple[Outcome, bool]]:
        holder = self._holder
        return holder.ask(_questions.compose(holder.settings, key, token, thumbprint, dpop, check, correlation_id))


class Quorate(_Client):
    """Validates tokens for a service. Make one for the process, and share it between threads. It survives a fork."""

    def authenticate(
        self,
        token: str,
        certificate_thumbprint: str | None = None,
        *,
        correlation_id: str | None = None,
        dpop: Dpop = None,
    ) -> "User":
        """The user of a token that is valid now. Otherwise it raises `Rejected` or `Unavailable`.

        A token that is bound to a certificate needs the thumbprint of the one that the caller presented: its SHA-256 in
        base64url. `correlation_id` goes with any question that is asked for this user.

        Give a `DpopProof` as `dpop` if and only if the token came as `Authorization: DPoP`. A node is then asked.
        """
        key, yes = self._recall(token, certificate_thumbprint, dpop, None)
        kept = True
        if yes is None:
            yes, kept = self._wait(key, token, certificate_thumbprint, dpop, None, correlation_id)
        return User(self, token, certificate_thumbprint, dpop, correlation_id, yes, kept)

    def close(self) -> None:
        """Releases the lease. Later calls raise `Unavailable`. The interpreter's normal exit does this too."""
        self._holder.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _wait(
        self,
        key: Hashable,
        token: str,
        thumbprint: str | None,
        dpop: Dpop,
        check: Check | None,
        correlation_id: str | None,
    ) -> tuple[Yes, bool]:
        with _Miss(self._metrics, "check" if check else "validation") as miss:
            return miss.settle(*self._ask(key, token, thumbprint, dpop, check, correlation_id).result(self._patience))


class AsyncQuorate(_Client):
    """`Quorate` for asyncio. It belongs to no event loop, so it can be made before there is one."""

    async def authenticate(
        self,
        token: str,
        certificate_thumbprint: str | None = None,
        *,
        correlation_id: str | None = None,
        dpop: Dpop = None,
    ) -> "AsyncUser":
        """As `Quorate.authenticate`."""
        key, yes = self._recall(token, certificate_thumbprint, dpop, None)
        kept = True
        if yes is None:
            yes, kept = await self._wait(key, token, certificate_thumbprint, dpop, None, correlation_id)
        return AsyncUser(self, token, certificate_thumbprint, dpop, correlation_id, yes, kept)

    async def close(self) -> None:
        """As `Quorate.close`."""
        await asyncio.to_thread(self._holder.close)

    @asynccontextmanager
    async def lifespan(self, app: object = None) -> AsyncIterator[None]:
        """Releases the lease on leaving, as in `FastAPI(lifespan=quorate.lifespan)`. A later call takes a new one.

        uvicorn ends by raising SIGTERM again, so the interpreter's exit cannot be relied on for that.
        """
        try:
            yield
        finally:
            await self._release()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _release(self) -> None:
        await asyncio.to_thread(self._holder.release)

    async def _wait(
        self,
        key: Hashable,
        token: str,
        thumbprint: str | None,
        dpop: Dpop,
        check: Check | None,
        correlation_id: str | None,
    ) -> tuple[Yes, bool]:
        with _Miss(self._metrics, "check" if check else "validation") as miss:
            answer = asyncio.wrap_future(self._ask(key, token, thumbprint, dpop, check, correlation_id))
            async with asyncio.timeout(self._patience):
                return miss.settle(*await answer)


_C = TypeVar("_C", bound=_Client)


class _User(Generic[_C]):
    __slots__ = ("_claims", "_client", "_correlation_id", "_kept", "_proven", "_thumbprint", "_token", "_yes")

    def __init__(
        self,
        client: _C,
        token: str,
        thumbprint: str | None,
        dpop: Dpop,
        correlation_id: str | None,
        yes: Yes,
        kept: bool,
    ) -> None:
        self._client = client
        self._token = token
        self._thumbprint = thumbprint
        self._correlation_id = correlation_id
        self._yes = yes
        self._kept = kept
        self._claims: dict[str, Any] | None = None
        self._proven = ProvenKey(_key_of(yes), dpop) if isinstance(dpop, DpopProof) else dpop

    @property
    def subject(self) -> str:
        """The claim `sub`."""
        return self._yes.subject

    @property
    def tenant(self) -> str:
        """The claim `tenant_id`, as text even where the token has a number."""
        return self._yes.tenant

    @property
    def claims(self) -> dict[str, Any]:
        """All that the token says. It is this object's own copy, so changing it affects no other request."""
        if self._claims is None:
            self._claims = self._yes.claims()
        return self._claims

    @property
    def scopes(self) -> tuple[str, ...]:
        """The words of the claim `scope`."""
        scope = self.claims.get("scope")
        return tuple(scope.split()) if isinstance(scope, str) else ()

    @property
    def actor(self) -> str | None:
        """The client that calls on the subject's behalf, if the token is delegated."""
        return next(iter(self.actors), None)

    @property
    def actors(self) -> tuple[str, ...]:
        """Every client that the token has been delegated to, the latest first."""
        return _lineage.delegates(self.claims)

    @property
    def impersonator(self) -> str | None:
        """The admin who is acting as the subject. It is never a delegate."""
        return _lineage.impersonator(self.claims)

    @property
    def api_key_id(self) -> str | None:
        """The id of the API key that the token is, or was delegated from."""
        return _lineage.api_key_id(self.claims)

    @property
    def dpop_jkt(self) -> str | None:
        """The thumbprint of the key that the caller has proved to hold."""
        return self._proven.thumbprint if self._proven else None

    @property
    def kept(self) -> bool:
        """Whether the validation came from memory."""
        return self._kept

    def __repr__(self) -> str:
        return f"{type(self).__name__}(subject={self.subject!r}, tenant={self.tenant!r})"


def _key_of(yes: Yes) -> str:
    """Empty if the claims name none, which no bound token's checks then pass with."""
    confirmation = yes.claims().get("cnf")
    thumbprint = confirmation.get("jkt") if isinstance(confirmation, dict) else None
    return thumbprint if isinstance(thumbprint, str) else ""


class User(_User[Quorate]):
    """A caller whose token was valid when it was presented. It may be kept, as for a long connection."""

    __slots__ = ()

    def require(
        self, resource: str, action: str, *, category: str | None = None, context: Context | None = None
    ) -> None:
        """Returns only if the policies allow this now.

        Otherwise it raises `Denied` or `Unavailable`, or `Rejected` once the token has expired or been revoked.
        """
        self._require(_questions.permission(resource, action, category, context))

    def require_role(self, role: str) -> None:
        """As `require`, for a role."""
        self._require(_questions.role(role))

    def require_group(self, group: str) -> None:
        """As `require`, for membership of a group."""
        self._require(_questions.group(group))

    def _require(self, check: Check) -> None:
        key, yes = self._client._recall(self._token, self._thumbprint, self._proven, check)
        if yes is None:
            self._client._wait(key, self._token, self._thumbprint, self._proven, check, self._correlation_id)


class AsyncUser(_User[AsyncQuorate]):
    """`User` for asyncio. A check that is not awaited checks nothing."""

    __slots__ = ()

    async def require(
        self, resource: str, action: str, *, category: str | None = None, context: Context | None = None
    ) -> None:
        """As `User.require`."""
        await self._require(_questions.permission(resource, action, category, context))

    async def require_role(self, role: str) -> None:
        """As `User.require_role`."""
        await self._require(_questions.role(role))

    async def require_group(self, group: str) -> None:
        """As `User.require_group`."""
        await self._require(_questions.group(group))

    async def _require(self, check: Check) -> None:
        key, yes = self._client._recall(self._token, self._thumbprint, self._proven, check)
        if yes is None:
            await self._client._wait(key, self._token, self._thumbprint, self._proven, check, self._correlation_id)
