"""Where the cluster is, and who this service is to it."""

import os
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Settings:
    nodes: list[str]
    issuer: str
    audience: str
    # The client's own tenant, since the feed tells of no other.
    tenant: str
    client_id: str
    client_secret: str = field(repr=False)
    # The longest that a revoked token can still be accepted.
    max_staleness_s: float = 3

    @classmethod
    def from_environment(cls) -> "Settings":
        return cls(
            nodes=[node.strip().rstrip("/") for node in os.environ["QUORATE_NODES"].split(",")],
            issuer=os.environ["QUORATE_ISSUER"],
            audience=os.environ.get("QUORATE_AUDIENCE", "api"),
            tenant=os.environ.get("QUORATE_TENANT", "default"),
            client_id=os.environ["QUORATE_CLIENT_ID"],
            client_secret=os.environ["QUORATE_CLIENT_SECRET"],
        )
