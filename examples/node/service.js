// A small API behind Quorate. See ../README.md for how to run it.
import process from "node:process";
import express from "express";
import { Quorate } from "quorate";
import { authenticate, errorHandler, requirePermission } from "quorate/express";

function required(name) {
  if (!process.env[name]) throw new Error(`${name} must be set`);
  return process.env[name];
}

const quorate = new Quorate({
  nodes: required("QUORATE_NODES").split(","),
  issuer: required("QUORATE_ISSUER"),
  clientId: required("QUORATE_CLIENT_ID"),
  clientSecret: required("QUORATE_CLIENT_SECRET"),
  audience: process.env.QUORATE_AUDIENCE || "api",
});
const app = express();

app.get("/healthz", (request, response) => response.json({ status: "ok" }));

app.get("/me", authenticate(quorate), (request, response) => response.json({ subject: request.user.subject }));

// Middleware can require a permission...
app.get("/documents", requirePermission(quorate, "documents", "read"), (request, response) => {
  response.json({ documents: ["Notes on the Analytical Engine"] });
});

// ...and so can a handler, which suits one that depends on the request.
app.post("/documents", authenticate(quorate), async (request, response) => {
  await request.user.require("documents", "write");
  response.status(201).json({ author: request.user.subject });
});

app.use(errorHandler);

const [, host, port] = /^\[?(.*?)\]?:(\d+)$/.exec(process.env.LISTEN || "127.0.0.1:8002");
const server = app.listen(Number(port), host, (error) => {
  if (error) throw error;
});
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, () => server.close(() => quorate.close()));
}
