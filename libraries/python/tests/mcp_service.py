"""An MCP server whose tools say who is calling."""

import os

from mcp.server.auth.middleware.auth_context import get_access_token
from mcp.server.mcpserver import Context, MCPServer

from quorate import AsyncQuorate, ProtectedResource
from quorate.mcp import current_user, protect
from service_settings import SETTINGS

server = MCPServer("Notes")


@server.tool()
def whoami(context: Context) -> dict[str, object]:
    user, known_to_sdk = current_user(context), get_access_token()
    assert known_to_sdk is not None
    return {"subject": user.subject, "kept": user.kept, "claims": user.claims, "sdk_subject": known_to_sdk.subject}


@server.tool()
async def read_documents(context: Context) -> str:
    await current_user(context).require("documents", "read")
    return "the documents"


resource = ProtectedResource(os.environ["QUORATE_ISSUER"], scopes=["notes"])
app = protect(server.streamable_http_app(), AsyncQuorate(**SETTINGS), resource)
