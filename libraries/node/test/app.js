// The same API in Express or Fastify, for tests/interop/node_app.py.
import process from "node:process";
import express from "express";
import Fastify from "fastify";
import { Quorate } from "quorate";
import * as forExpress from "quorate/express";
import * as forFastify from "quorate/fastify";

const { framework, port, options } = JSON.parse(process.argv[2]);
const quorate = new Quorate(options);
const middleware = framework === "express" ? forExpress : forFastify;
const { authenticate, requirePermission, requireRole, requireGroup, requireScope, errorHandler } = middleware;
const valid = authenticate(quorate, { certificateThumbprint: (request) => request.headers["x-thumbprint"] });
const describe = ({ user }) => ({ subject: user.subject, tenant: user.tenant, kept: user.kept });
let remembered;

const routes = {
  "/me": [[valid], describe],
  "/documents": [[requirePermission(quorate, "documents", "read")], describe],
  "/audit": [[valid, requireRole(quorate, "auditor")], describe],
  "/newsroom": [[requireGroup(quorate, "editors"), requirePermission(quorate, "articles", "publish")], describe],
  "/desk": [[valid], (request) => request.user.requireGroup("editors").then(() => describe(request))],
  "/reports": [
    [valid],
    async (request) => {
      await request.user.require("reports", "read", { category: "news", context: { desk: request.query.desk } });
      return describe(request);
    },
  ],
  "/caller": [
    [valid],
    ({ user: { subject, actor, actors, impersonator, apiKeyId, scopes, kept } }) => {
      return { subject, actor, actors, impersonator, apiKeyId, scopes, kept };
    },
  ],
  "/files/:folder/:name": [[valid], describe],
  "/drafts": [[requireScope(quorate, "write")], describe],
  "/draft": [[valid], (request) => request.user.requireScope("write").then(() => describe(request))],
  "/auth-info": [[valid], (request) => (request.raw ?? request).auth ?? {}],
  "/remember": [[valid], ({ user }) => (remembered = user)],
  "/remembered": [[], () => remembered.require("documents", "read").then(() => ({}))],
};

if (framework === "express") {
  const app = express();
  if (options.protectedResource) app.use(middleware.resourceMetadata(quorate));
  for (const [path, [guards, handler]] of Object.entries(routes)) {
    app.get(path, ...guards, async (request, response) => response.json(await handler(request)));
  }
  app.use(errorHandler).listen(port, "127.0.0.1");
} else {
  const app = Fastify().setErrorHandler(errorHandler);
  if (options.protectedResource) app.addHook("onRequest", middleware.resourceMetadata(quorate));
  for (const [path, [onRequest, handler]] of Object.entries(routes)) app.get(path, { onRequest }, handler);
  await app.listen({ port, host: "127.0.0.1" });
}
