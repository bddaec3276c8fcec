import { toNodeHandler } from "@modelcontextprotocol/node";
import { createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import express from "express";
import { Quorate } from "quorate";
import { authenticate, resourceMetadata } from "quorate/express";

function notes() {
  const server = new McpServer({ name: "notes", version: "1.0.0" });
  server.registerTool("whoami", { description: "Says who is calling" }, ({ http }) => {
    const { clientId, scopes, extra } = http.authInfo;
    return { content: [{ type: "text", text: JSON.stringify({ subject: extra.user.subject, clientId, scopes }) }] };
  });
  return server;
}

const { NODES, ISSUER: issuer, CLIENT_ID: clientId, CLIENT_SECRET: clientSecret, MCP_URL: audience } = process.env;
const protectedResource = { issuer, scopes: ["notes"] };
const quorate = new Quorate({ nodes: NODES.split(","), clientId, clientSecret, audience, protectedResource });

const app = express();
app.use(resourceMetadata(quorate));
app.all("/mcp", authenticate(quorate), toNodeHandler(createMcpHandler(notes)));
app.listen(process.env.PORT ?? 3000, "127.0.0.1");
