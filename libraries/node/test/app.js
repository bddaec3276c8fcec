// The same API in Express or Fastify, for tests/interop/test_node_library.py.
import process from "node:process";
import express from "express";
import Fastify from "fastify";
import { Quorate } from "quorate";
import * as forExpress from "quorate/express";
import * as forFastify from "quorate/fastify";

const { framework, port, options } = JSON.parse(process.argv[2]);
const quorate = new Quorate(options);
const middleware = framework === "express" ? forExpress : forFastify;
const { authenticate, requirePermission, requireRole, requireGroup, errorHandler } = middleware;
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
  "/remember": [[valid], ({ user }) => (remembered = user)],
  "/remembered": [[], () => remembered.require("documents", "read").then(() => ({}))],
};

if (framework === "express") {
  const app = express();
  for (const [path, [guards, handler]] of Object.entries(routes)) {
    app.get(path, ...guards, async (request, response) => response.json(await handler(request)));
  }
  app.use(errorHandler).listen(port, "127.0.0.1");
} else {
  const app = Fastify().setErrorHandler(errorHandler);
  for (const [path, [onRequest, handler]] of Object.entries(routes)) app.get(path, { onRequest }, handler);
  await app.listen({ port, host: "127.0.0.1" });
}
