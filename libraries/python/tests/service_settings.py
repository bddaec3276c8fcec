"""The library's settings, from the environment."""

import os
from typing import Any

SETTINGS: dict[str, Any] = {
    "nodes": os.environ["QUORATE_NODES"].split(","),
    "client_id": os.environ["QUORATE_CLIENT_ID"],
    "client_secret": os.environ["QUORATE_CLIENT_SECRET"],
    "audience": os.environ["QUORATE_AUDIENCE"],
    "tenant": os.environ.get("QUORATE_TENANT"),
}
