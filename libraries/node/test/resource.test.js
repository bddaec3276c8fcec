import assert from "node:assert/strict";
import { test } from "node:test";
import { Quorate } from "quorate";
import { requireScope, resourceMetadata } from "quorate/express";

const nodes = ["http://127.0.0.1:7400"];
const issuer = "https://auth.example";
const audience = "https://api.example";

test("the document's path is the audience's, after the well-known part", () => {
  for (const [end, path] of Object.entries({ "": "", "/": "", "/mcp": "/mcp", "/a/b/": "/a/b/" })) {
    const found = new Quorate({ nodes, issuer, audience: audience + end, protectedResource: {} }).resourceMetadata;
    assert.equal(found.path, `/.well-known/oauth-protected-resource${path}`);
    assert.deepEqual([found.document.resource, found.document.authorization_servers], [audience + end, [issuer]]);
  }
});

test("a setting that no client could use is refused", () => {
  for (const options of [
    { protectedResource: { issuer } },
    { audience: "api", protectedResource: { issuer } },
    { audience: `${audience}/#mcp`, protectedResource: { issuer } },
    { audience, protectedResource: {} },
    { audience, protectedResource: { issuer, scope: "notes" } },
    { audience, protectedResource: { issuer, scopes: "notes" } },
    { audience, protectedResource: { issuer, scopes: ['a", error="b'] } },
    { publicUrl: "api.example" },
    { dpopNonce: "false" },
  ]) {
    assert.throws(() => new Quorate({ nodes, ...options }), { name: "TypeError", message: /^quorate: / });
  }
  assert.throws(() => resourceMetadata(new Quorate({ nodes })), /protectedResource/);
  assert.throws(() => requireScope(new Quorate({ nodes }), "read write"), /one word/);
});
