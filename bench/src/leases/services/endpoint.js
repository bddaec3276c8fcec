// An Express endpoint that does nothing, behind one kind of guard. endpoint.rs lists them.
import process from "node:process";
import express from "express";
import { Redis } from "ioredis";
import { importJWK, jwtVerify } from "jose";
import { Quorate } from "quorate";
import { authenticate } from "quorate/express";

const { nodes, client_id, client_secret, issuer, audience, jwk } = JSON.parse(process.env.SETTINGS);
const task = JSON.parse(process.env.TASK);
const key = await importJWK(jwk);

function verifying(blocklist) {
  const options = { algorithms: ["ES256"], issuer, audience };
  return async (request, response, next) => {
    const header = request.headers.authorization;
    if (!header?.startsWith("Bearer ")) return response.sendStatus(401);
    try {
      request.user = (await jwtVerify(header.slice("Bearer ".length), key, options)).payload;
    } catch {
      return response.sendStatus(401);
    }
    if (blocklist && (await blocklist.exists(`revoked:${request.user.jti}`))) return response.sendStatus(401);
    next();
  };
}

const guards = {
  empty: () => (request, response, next) => next(),
  lease: () => authenticate(new Quorate({ nodes, clientId: client_id, clientSecret: client_secret, issuer, audience })),
  jwt: () => verifying(),
  blocklist: () => verifying(new Redis({ host: "127.0.0.1", port: task.redis_port, enableAutoPipelining: true })),
};

// Work that every reply shares would hide the cost of a guard.
const app = express().disable("etag").disable("x-powered-by");
if (task.guard !== "absent") app.use(guards[task.guard]());
app.get("/", (request, response) => response.json({ ok: true }));
app.listen(task.port, "127.0.0.1");
