"""The library's settings and the middleware's options, from the environment."""

import os
from typing import Any

from quorate import ProtectedResource

SETTINGS: dict[str, Any] = {
    "nodes": os.environ["QUORATE_NODES"].split(","),
    "client_id": os.environ["QUORATE_CLIENT_ID"],
    "client_secret": os.environ["QUORATE_CLIENT_SECRET"],
    "audience": os.environ["QUORATE_AUDIENCE"],
    "tenant": os.environ.get("QUORATE_TENANT"),
}

_SCOPES = os.environ.get("RESOURCE_SCOPES")
OPTIONS: dict[str, Any] = {
    "public_url": os.environ.get("PUBLIC_URL"),
    "dpop_nonce": "DPOP_NONCE" in os.environ,
    "protected_resource": ProtectedResource(os.environ["QUORATE_ISSUER"], _SCOPES.split()) if _SCOPES else None,
}
