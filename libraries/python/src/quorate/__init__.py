"""Validates Quorate's tokens from memory, with revocation that counts at once.

A request looks in `_memory`, with no lock. If it finds nothing, `_holder` hands its question to a thread of the
library's own. There `_flights` merges equal questions, and asks over the lease socket (`_link`, `_connection`) or, when
that fails, by `_http`. The library parses no token and holds no key.

The middleware is in `quorate.asgi`, `quorate.wsgi`, `quorate.fastapi`, `quorate.flask`, `quorate.django` and
`quorate.mcp`. What they decide alike is in `_guard`.
"""

from pkgutil import extend_path

from ._client import AsyncQuorate, AsyncUser, Quorate, User
from ._dpop import DpopProof
from ._errors import Denied, QuorateError, Rejected, Unavailable
from ._metrics import Event
from ._resource import ProtectedResource

__all__ = [
    "AsyncQuorate",
    "AsyncUser",
    "Denied",
    "DpopProof",
    "Event",
    "ProtectedResource",
    "Quorate",
    "QuorateError",
    "Rejected",
    "Unavailable",
    "User",
]

# Code that is generated from Quorate's .proto files is `quorate.v1`, and must still be found beside this package.
__path__ = extend_path(__path__, __name__)
