// The banner that says when the node has no quorum, or does not answer.

import { every, send, storedCredential, tab } from "./api.js";
import { h, notice, patch } from "./dom.js";

const PAUSE_MS = 2000;
/** A node answers these by itself within a second, so one that takes this long is frozen or cut off. */
const patienceMs = 4000;

const LIST = new Intl.ListFormat("en");

/** `[{name, reachable}]`, as this node sees it with or without a quorum. Null unless an operator is signed in. */
export function reach() {
  const as = tab.credential ?? storedCredential();
  const asked = as.half && send("GET", "console/members", undefined, { as, patienceMs });
  return asked ? asked.then(({ members }) => members).catch(() => null) : Promise.resolve(null);
}

/** `/health` needs no credential, and so answers when nothing else can. */
async function trouble() {
  const report = await send("GET", "health", undefined, { patienceMs }).catch((problem) => problem.answer);
  const raft = report?.checks?.raft;
  if (!raft) return [h("strong", {}, "This node does not answer. "), "Open the console on another."];
  if (raft.status !== "unhealthy") return null;
  // A tenant's admin can do nothing about it.
  if (tab.credential && !tab.credential.half) return "The service is not available just now. This page goes on trying.";
  const down = (await reach())?.filter((member) => !member.reachable).map((member) => member.name);
  return [
    h("strong", {}, "No quorum. "),
    `Node ${report.node} changes nothing and accepts no token until it hears from a majority.`,
    down?.length > 0 && h("strong", {}, ` It cannot reach ${LIST.format(down)}.`),
  ];
}

/** `recovered` is called whenever the trouble has passed. */
export function condition(recovered) {
  const banner = h("div", { class: "condition", role: "status" }, h("div"));
  every(PAUSE_MS, new AbortController().signal, async () => {
    const [before, now] = [banner.textContent, await trouble()];
    patch(banner.firstChild, h("div", {}, now && notice("bad", now)));
    if (before && !now) recovered();
  });
  return banner;
}
