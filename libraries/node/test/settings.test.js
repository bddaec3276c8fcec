import assert from "node:assert/strict";
import { test } from "node:test";
import { Quorate } from "quorate";
import { authenticate, requireGroup, requirePermission, requireRole } from "quorate/fastify";

const nodes = ["https://127.0.0.1:7400"];

test("a setting that cannot work is named, and its value is not", () => {
  for (const [options, message] of [
    [{ nodes: [] }, /nodes must be an array/],
    [{ nodes: nodes[0] }, /nodes must be an array/],
    [{ nodes: [...nodes, "hunter2:7400"] }, /nodes\[1\] must be http/],
    [{ nodes: ["http://api:hunter2@127.0.0.1"] }, /cannot have a user/],
    [{ audiance: "api" }, /but not audiance/],
    [{ audience: "" }, /audience must be a non-empty string/],
    [{ tenant: "*" }, /tenant "\*" needs an audience/],
    [{ clientId: "api" }, /needs a clientSecret/],
    [{ clientSecret: "hunter2" }, /needs a clientId/],
    [{ timeout: "2000" }, /timeout must be a whole number/],
    [{ deadline: Infinity }, /deadline must be a whole number/],
    [{ maxAnswers: 0 }, /maxAnswers must be a whole number/],
    [{ name: "web\r\nX-Evil: 1" }, /name must be/],
    [{ logger: {} }, /logger must have/],
    [{ metrics: {} }, /metrics must be a function/],
    [{ tls: { ca: "ca.pem" } }, /contents of PEM files/],
    [{ tls: { key: "hunter2" } }, /must be given together/],
    [{ tls: { rejectUnauthorized: false } }, /but not rejectUnauthorized/],
    [{ tls: {}, nodes: ["http://127.0.0.1:7400"] }, /must be https/],
  ]) {
    const fits = (error) => error instanceof TypeError && message.test(error.message) && !/hunter2/.test(error.stack);
    assert.throws(() => new Quorate({ nodes, ...options }), fits);
  }
});

test("middleware that would check less than was meant cannot be made", () => {
  const quorate = new Quorate({ nodes });
  assert.throws(() => authenticate({}), /must be a Quorate/);
  assert.throws(() => authenticate(quorate, { role: "auditor" }), /but not role/);
  assert.throws(() => requireRole(quorate, undefined), /role must be a string/);
  assert.throws(() => requireGroup(quorate, ["editors"]), /group must be a string/);
  assert.throws(() => requirePermission(quorate, "documents"), /action must be strings/);
});
