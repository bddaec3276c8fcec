import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";
import { authenticate, requireRole } from "quorate/express";
import { keyOf } from "../src/question.js";
import { parsed, verdictOf } from "../src/verdict.js";
import { clientOf, fakeNode, SECRET } from "./fake-node.js";

const requestWith = (token) => ({ headers: { authorization: `Bearer ${token}` }, rawHeaders: [] });

test("what cannot be a token is rejected unasked", async (t) => {
  const node = await fakeNode(t);
  const { quorate } = clientOf(t, [node]);
  for (const token of ["a\r\nX-Evil: 1", "\ud800", "é", "a".repeat(70_000), 7, ["a"], {}, Symbol("a")]) {
    await assert.rejects(quorate.authenticate(token), { name: "Rejected", code: "malformed" });
  }
  for (const token of ["", undefined, null]) {
    await assert.rejects(quorate.authenticate(token), { name: "Rejected", code: "missing_token" });
  }
  assert.equal(node.handshakes, 0);
});

test("a token cannot spell the key of an answer that needed a certificate", async (t) => {
  const { quorate } = clientOf(t, [await fakeNode(t)]);
  await quorate.authenticate("ada", { certificateThumbprint: "print" });
  await assert.rejects(quorate.authenticate(keyOf({ token: "ada", thumbprint: "print" })), { code: "malformed" });
  assert.equal((await quorate.authenticate("ada", { certificateThumbprint: "other" })).kept, false);
  assert.equal((await quorate.authenticate("ada")).kept, false);
});

test("a check that the socket might not take goes by HTTP, and one of the wrong type nowhere", async (t) => {
  const node = await fakeNode(t);
  const { quorate } = clientOf(t, [node]);
  const user = await quorate.authenticate("ada");
  await user.require("documents", "read", { context: { name: "\udc00" } });
  await user.require("documents", "read", { context: { name: "é".repeat(70_000) } });
  for (const conditions of [{ context: { name: [] } }, { context: { name: NaN } }, { context: [] }, { categry: "a" }]) {
    await assert.rejects(user.require("documents", "read", conditions), TypeError);
  }
  await assert.rejects(user.requireRole(undefined), TypeError);
  assert.deepEqual(node.received, ["renew", "validate"]);
});

test("an id that is a number becomes text with all of its digits, or admits nobody", () => {
  const verdict = (claims) => {
    const body = parsed(`{"valid":true,"claims":{"sub":"ada",${claims}}}`);
    return verdictOf({ token: "ada" }, { status: 200, body, source: "http" }, undefined);
  };
  for (const id of ["0", "42", "9007199254740991", "9007199254740993", "18446744073709551615"]) {
    assert.deepEqual(verdict(`"tenant_id":${id}, "sid" : ${id} `).claims, { sub: "ada", tenant_id: id, sid: id });
  }
  const others = { note: ',"sid":9007199254740993,', own: { sid: 9007199254740991 } };
  assert.deepEqual(verdict(JSON.stringify(others).slice(1, -1)).claims, { sub: "ada", ...others });
  assert.equal(verdict('"tenant\\u005fid":9007199254740993').outcome, "unavailable");
});

test("one request cannot change what another sees", async (t) => {
  const { quorate } = clientOf(t, [await fakeNode(t)]);
  const user = await quorate.authenticate("ada");
  assert.throws(() => (user.claims.roles[0].name = "admin"), TypeError);
  assert.throws(() => user.claims.roles.push("admin"), TypeError);
  user.subject = "eve";
  assert.equal((await quorate.authenticate("ada")).subject, "ada");
});

test("neither the token nor the secret can be printed", async (t) => {
  const { quorate, events, warnings } = clientOf(t, [await fakeNode(t)]);
  const user = await quorate.authenticate("a-secret-token");
  await quorate.close();
  const error = await user.requireRole("auditor").catch((thrown) => thrown);
  const all = [quorate, user, error, events, warnings];
  const shown = inspect(all, { depth: null, showHidden: true }) + JSON.stringify(all);
  for (const secret of ["a-secret-token", SECRET, btoa(`api:${SECRET}`)]) assert.ok(!shown.includes(secret));
});

for (const [kind, hook] of [
  ["throws", () => assert.fail("thrown")],
  ["rejects", async () => assert.fail("rejected")],
]) {
  test(`a hook or logger that ${kind} breaks nothing`, async (t) => {
    const { quorate } = clientOf(t, [await fakeNode(t)], { metrics: hook, logger: { warn: hook } });
    await quorate.authenticate("ada");
    assert.equal((await quorate.authenticate("ada")).kept, true);
    await quorate.close();
    await assert.rejects(quorate.authenticate("ada"), { name: "Unavailable" });
  });
}

test("on a hit, middleware goes on before it returns", async (t) => {
  const { quorate } = clientOf(t, [await fakeNode(t)]);
  await (await quorate.authenticate("ada")).requireRole("auditor");
  const [request, next] = [requestWith("ada"), t.mock.fn()];
  requireRole(quorate, "auditor")(request, {}, next);
  assert.deepEqual([next.mock.calls[0].arguments, request.user.subject], [[], "ada"]);
});

test("middleware trusts no user but one that its own client validated", async (t) => {
  const node = await fakeNode(t);
  const [{ quorate }, other] = [clientOf(t, [node]), clientOf(t, [node])];
  for (const user of [{ subject: "eve" }, await other.quorate.authenticate("ada")]) {
    const response = { status: t.mock.fn(() => response), set: () => response, end: () => {} };
    authenticate(quorate)({ ...requestWith(""), user }, response, assert.fail);
    assert.deepEqual(response.status.mock.calls[0].arguments, [401]);
  }
});
