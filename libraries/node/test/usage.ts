// What a TypeScript user writes. It is compiled, and never run.
import type { AuthInfo as McpAuthInfo } from "@modelcontextprotocol/server";
import express from "express";
import Fastify from "fastify";
import { Denied, Quorate, QuorateError, Unavailable, type AuthInfo, type User } from "quorate";
import * as forExpress from "quorate/express";
import * as forFastify from "quorate/fastify";

const quorate = new Quorate({
  nodes: ["http://127.0.0.1:7400"],
  clientId: "api",
  clientSecret: process.env.QUORATE_CLIENT_SECRET,
  metrics: (event) => event.type === "validate" && console.log(event.source, event.outcome, event.ms.toFixed(1)),
});

try {
  const user: User = await quorate.authenticate("token", { certificateThumbprint: undefined });
  await user.require("reports", "export", { category: "news", context: { department: "finance", level: 2 } });
  await user.require("reports", "shred");
  await user.requireGroup("editors");
  await user.requireScope("write");
  console.log(user.actor?.length, user.actors.join(), user.apiKeyId, user.claims.cnf?.jkt);
  // @ts-expect-error An action is a name, and not its bit.
  await user.require("reports", 256);
  // @ts-expect-error Claims are shared.
  user.claims.sub = "eve";
} catch (error) {
  if (error instanceof Unavailable) console.log(error.cause.length);
  else if (error instanceof Denied) console.log(error.code);
  else if (error instanceof QuorateError) console.log(error.status);
}

const app = express();
app.use(forExpress.authenticate(quorate, { certificateThumbprint: (request) => request.get("x-thumbprint") }));
app.get("/audit", forExpress.requireRole(quorate, "auditor"), (request, response) => {
  response.json({ subject: request.user?.subject });
});
app.get("/documents/:id", forExpress.requirePermission(quorate, "documents", "read"), async (request, response) => {
  const id: string = request.params.id;
  await request.user!.require("documents", "export", { context: { id } });
  response.end();
});
app.post("/news", forExpress.requireGroup(quorate, "editors"), forExpress.requirePermission(quorate, "a", "publish"));
app.use(forExpress.errorHandler);

const protectedResource = { issuer: "https://auth.example", scopes: ["notes"] };
const resource = new Quorate({ nodes: [], audience: "https://notes.example/mcp", dpopNonce: true, protectedResource });
app.use(forExpress.resourceMetadata(resource), forExpress.requireScope(resource, "notes"));
app.use(({ headers, method }) => resource.authenticate("token", { dpop: { proof: headers.dpop, method, url: "" } }));
export const forTools = (auth: AuthInfo): McpAuthInfo => auth;

const server = Fastify({ logger: true });
new Quorate({ nodes: ["http://127.0.0.1:7400"], logger: server.log });
server.addHook("onRequest", forFastify.authenticate(quorate, { certificateThumbprint: (request) => request.id }));
server.get("/audit", { onRequest: [forFastify.requireRole(quorate, "auditor")] }, (request) => request.user?.tenant);
server.get<{ Params: { id: string } }>(
  "/documents/:id",
  { onRequest: forFastify.requirePermission(quorate, "documents", "read", { category: "news" }) },
  async (request) => ({ id: request.params.id, subject: request.user?.subject }),
);
server.post("/news", { onRequest: forFastify.requireGroup(quorate, "editors") }, (request) => request.user?.tenant);
server.addHook("onRequest", forFastify.resourceMetadata(resource));
server.setErrorHandler(forFastify.errorHandler);
server.addHook("onClose", () => quorate.close());
