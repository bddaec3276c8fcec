import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { clientOf, fakeNode, until } from "./fake-node.js";

// The opcode, the length, and the code 1008.
const CLIENT_CHANGED = Buffer.from("\x88\x10\x03\xf0client_changed", "latin1");

test("a question between a client_changed frame and the end of its socket does not blame the node", async (t) => {
  const [near, far] = [await fakeNode(t), await fakeNode(t)];
  const { sourceOf, warnings } = clientOf(t, [near, far]);
  await sourceOf("ada");
  const { stream } = near;
  stream.pause().write(CLIENT_CHANGED);
  await until(() => stream.readableLength > 0);

  const between = sourceOf("ada");
  stream.destroy();
  assert.deepEqual([await between, await sourceOf("ada")], ["http", "socket"]);
  assert.deepEqual([near.handshakes, far.handshakes, warnings], [2, 0, []]);
});
