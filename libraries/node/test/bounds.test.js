import assert from "node:assert/strict";
import { test } from "node:test";
import { Answers } from "../src/answers.js";
import { clientOf, fakeNode, until } from "./fake-node.js";

test("eviction spares an answer in use, and leaves no tag behind", () => {
  const answers = new Answers(3);
  answers.keep("busy", {}, {}, ["busy"]);
  for (let index = 0; index < 100; index++) {
    answers.keep(`key ${index}`, {}, {}, [`tag ${index}`, "shared", "shared"]);
    assert.ok(answers.get("busy"));
  }
  assert.deepEqual(answers.size, { answers: 3, tags: 4 });
  answers.forget(["shared"]);
  assert.deepEqual(answers.size, { answers: 1, tags: 1 });
});

test("a very long question is not kept", async (t) => {
  const { sourceOf } = clientOf(t, [await fakeNode(t)]);
  const token = "a".repeat(20_000);
  assert.deepEqual([await sourceOf(token), await sourceOf(token)], ["socket", "socket"]);
});

test("256 questions are sent, more wait, and past 4096 they are refused", async (t) => {
  const node = Object.assign(await fakeNode(t), { held: [] });
  const { quorate } = clientOf(t, [node]);
  const users = Array.from({ length: 4096 }, (_, index) => quorate.authenticate(`token-${index}`));
  await assert.rejects(quorate.authenticate("one-more"), { name: "Unavailable" });
  await until(() => node.held.length >= 256);
  node.held.shift()();
  await users[0];
  await until(() => node.held.length >= 256);
  assert.equal(node.held.length, 256);

  node.held.forEach((answer) => answer());
  node.held = undefined;
  await Promise.all(users);
  assert.equal(node.handshakes, 1);
});

test("closing ends the questions under way, and later ones", async (t) => {
  const node = Object.assign(await fakeNode(t), { held: [] });
  const { quorate } = clientOf(t, [node]);
  const underWay = assert.rejects(quorate.authenticate("ada"), { name: "Unavailable" });
  await until(() => node.held.length === 1);
  await Promise.all([quorate.close(), quorate.close(), underWay]);
  await assert.rejects(quorate.authenticate("ada"), { name: "Unavailable" });
  await until(() => node.received.includes("release"));
  assert.equal(node.handshakes, 1);
});
