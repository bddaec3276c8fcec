// What must hold of DPoP even with a node that takes every proof, and says to keep the answer.
import assert from "node:assert/strict";
import { test } from "node:test";
import { urlOf } from "../src/dpop.js";
import { keyOf } from "../src/question.js";
import { clientOf, fakeNode, until } from "./fake-node.js";

const dpop = { proof: "a-proof", method: "GET", url: "https://api.example/me" };
const REFUSED = { name: "Rejected", code: "invalid_dpop_proof" };

async function nodeOfBoundTokens(t) {
  const node = await fakeNode(t);
  node.body = { ...node.body, claims: { ...node.body.claims, cnf: { jkt: "a-key" } } };
  return node;
}

test("each proof goes to a node, without its URL's query, even beside its twin", async (t) => {
  const node = await nodeOfBoundTokens(t);
  const { quorate } = clientOf(t, [node], { dpopNonce: true });
  const prove = () => quorate.authenticate("ada", { dpop: { ...dpop, url: `${dpop.url}?secret` } });
  await Promise.all([prove(), prove()]);
  assert.equal((await prove()).kept, false);
  assert.deepEqual(node.requests, Array(3).fill({ token: "ada", dpop: { ...dpop, require_nonce: true } }));
});

test("a request without a proof shares no answer that is under way for one with it", async (t) => {
  const node = await nodeOfBoundTokens(t);
  const { quorate } = clientOf(t, [node]);
  node.held = [];
  const proven = quorate.authenticate("ada", { dpop });
  const bare = assert.rejects(quorate.authenticate("ada"), REFUSED);
  await until(() => node.held.length === 2);
  for (const answer of node.held) answer();
  assert.equal((await proven).subject, "ada");
  await bare;
});

test("what is kept for a proven key serves only a caller who has proved it", async (t) => {
  const node = await nodeOfBoundTokens(t);
  const { quorate } = clientOf(t, [node]);
  node.body.claims.scope = "write";
  for (let round = 0; round < 2; round++) {
    const user = await quorate.authenticate("ada", { dpop });
    await user.requireRole("auditor");
    await user.requireScope("write");
  }
  assert.deepEqual(node.requests.map((request) => request.dpop_jkt), [undefined, "a-key", "a-key", undefined]);

  await assert.rejects(quorate.authenticate("ada"), REFUSED);
  await assert.rejects(quorate.authenticate("ada", { provenKey: "a-key", certificateThumbprint: "a-key" }), REFUSED);
  await assert.rejects(quorate.authenticate(keyOf({ token: "ada", provenKey: "a-key" })), { code: "malformed" });
});

test("a kept bearer token does not pass under the scheme DPoP", async (t) => {
  const { quorate } = clientOf(t, [await fakeNode(t)]);
  await quorate.authenticate("ada");
  await assert.rejects(quorate.authenticate("ada", { dpop }), REFUSED);
  assert.equal((await quorate.authenticate("ada")).kept, true);
});

test("what cannot be a proof is refused unasked", async (t) => {
  const node = await nodeOfBoundTokens(t);
  const { quorate } = clientOf(t, [node]);
  for (const proof of [undefined, null, "", [], "é", "a".repeat(70_000)]) {
    await assert.rejects(quorate.authenticate("ada", { dpop: { ...dpop, proof } }), REFUSED);
  }
  for (const wrong of ["a-proof", null, { proof: "a-proof" }, { ...dpop, proof: 7 }, { ...dpop, nonce: true }]) {
    await assert.rejects(quorate.authenticate("ada", { dpop: wrong }), TypeError);
  }
  assert.equal(node.handshakes, 0);
});

test("a request whose path a node would read as another has no URL", () => {
  assert.equal(urlOf("https://api.example/v1", "/a/..b/.c?d=/../"), "https://api.example/v1/a/..b/.c");
  for (const target of ["/../b", "/a/%2E%2e/b", "/a/.", "/a/./b", "/a\\b", "*", "https://other.example/a", ""]) {
    assert.equal(urlOf("https://api.example/v1", target), undefined, target);
  }
});
