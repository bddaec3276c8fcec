import assert from "node:assert/strict";
import { test } from "node:test";
import { now } from "../src/clock.js";
import { Lease } from "../src/lease.js";
import { clientOf, fakeNode, LEASE_MS, movableClocks, until } from "./fake-node.js";

for (const [event, steady, wall] of [
  ["a suspend, which only the wall clock sees", 0, LEASE_MS * 0.9],
  ["a pause in which the wall clock is set back", LEASE_MS * 0.9, -LEASE_MS],
]) {
  test(`a lease does not outlast ${event}`, async (t) => {
    const ahead = movableClocks(t);
    const { sourceOf } = clientOf(t, [await fakeNode(t)]);
    assert.deepEqual([await sourceOf("ada"), await sourceOf("ada")], ["socket", "memory"]);
    Object.assign(ahead, { steady, wall });
    assert.deepEqual([await sourceOf("ada"), await sourceOf("ada")], ["socket", "memory"]);
  });
}

test("an answer runs out by the wall clock alone, under a new lease", async (t) => {
  const ahead = movableClocks(t);
  const { sourceOf } = clientOf(t, [await fakeNode(t)]);
  await sourceOf("ada");
  ahead.wall = LEASE_MS;
  await sourceOf("bob");
  assert.deepEqual([await sourceOf("bob"), await sourceOf("ada")], ["memory", "socket"]);
});

test("a lease that arrives after the release does not count", () => {
  const lease = new Lease(2000);
  lease.asked(1, now());
  lease.release();
  lease.granted(1, LEASE_MS, now());
  assert.deepEqual([lease.isInForce(now()), lease.wantsRenewal(now())], [false, false]);
});

test("a refused client warns once, and tries again every 30 s", async (t) => {
  const ahead = movableClocks(t);
  const node = Object.assign(await fakeNode(t), { refusal: 403 });
  const { sourceOf, warnings } = clientOf(t, [node]);
  assert.deepEqual([await sourceOf("ada"), await sourceOf("ada"), node.handshakes], ["http", "http", 1]);
  ahead.steady += 30_000;
  assert.deepEqual([await sourceOf("ada"), node.handshakes, warnings.length], ["http", 2, 1]);
  node.refusal = undefined;
  ahead.steady += 30_000;
  assert.deepEqual([await sourceOf("ada"), await sourceOf("ada")], ["socket", "memory"]);
});

test("it moves back to an earlier node, and loses no question on the way", async (t) => {
  const ahead = movableClocks(t);
  const [near, far] = [Object.assign(await fakeNode(t), { refusal: 503 }), await fakeNode(t)];
  const { sourceOf } = clientOf(t, [near, far]);
  await sourceOf("ada");
  near.refusal = undefined;
  far.held = [];
  ahead.steady += LEASE_MS / 2;

  const underWay = sourceOf("bob");
  await until(() => far.received.includes("release"));
  far.held.pop()();
  assert.equal(await underWay, "socket");
  assert.deepEqual([await sourceOf("ada"), await sourceOf("bob")], ["socket", "socket"]);
  assert.deepEqual(near.received, ["renew", "validate", "validate"]);
});
