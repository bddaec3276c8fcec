import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

const read = (path) => readFileSync(new URL(path, import.meta.url), "utf8");

test("a git URL installs the same package as the tarball", () => {
  const root = JSON.parse(read("../../../package.json").replaceAll("libraries/node/", ""));
  assert.deepEqual(root, { ...JSON.parse(read("../package.json")), "//": root["//"], private: true });
});
