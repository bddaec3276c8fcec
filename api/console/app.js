// The frame of the console, and which page it shows: `#/PAGE`, or `#/tenants/TENANT/PAGE`.

import { account } from "./account.js";
import { every, path, send, withQuery } from "./api.js";
import { apiKeys } from "./api-keys.js";
import { apis } from "./apis.js";
import { audit } from "./audit.js";
import { backup } from "./backup.js";
import { clients } from "./clients.js";
import { cluster } from "./cluster.js";
import { announce, button, failure, fill, h, heading, notice, patch, titled } from "./dom.js";
import { identify, signIn, signOut } from "./identity.js";
import { impersonations } from "./impersonations.js";
import { keys } from "./keys.js";
import { operators } from "./operators.js";
import { policies } from "./policies.js";
import { providers } from "./providers.js";
import { readAgain } from "./reading.js";
import { sessions } from "./sessions.js";
import { tenants } from "./tenants.js";
import { token } from "./token.js";
import { usage } from "./usage.js";
import { users } from "./users.js";

const OF_STAFF = { cluster, keys, audit };
const OF_SUPER = { cluster, keys, operators, tenants, apis, backup, audit };
const OF_TENANT = {
  clients,
  users,
  "api-keys": apiKeys,
  policies,
  providers,
  sessions,
  token,
  impersonations,
  usage,
  audit,
};
/** A write whose reply was lost can still be on its way through the cluster. */
const SETTLING_MS = 3000;
const TITLES = { apis: "Shared APIs", "api-keys": "API keys" };

const [frame, condition] = [h("div", { class: "frame" }), h("div", { role: "status" }, h("div"))];
const announcements = h("div", { id: "announcements", role: "status" });
const doubt = h("div", { class: "doubt", role: "status" });
let who = null;
let leaving = new AbortController();
let lastTenant = "default";

const titleOf = (page) => TITLES[page] ?? page[0].toUpperCase() + page.slice(1);

function place() {
  const [, route = "", search = ""] = location.hash.match(/^#\/([^?]*)\??(.*)/) ?? [];
  const [, tenant, page] = route.match(/^(?:tenants\/([\w-]+)\/)?(.*)/);
  return { route, tenant, page, query: Object.fromEntries(new URLSearchParams(search)) };
}

/** The pages to offer, as groups of the menu. Rights are the node's to enforce. */
function menu(tenant) {
  const of = (id) => ({ title: `Tenant ${id}`, tenant: id, pages: OF_TENANT });
  if (who.operator?.role === "super")
    return [{ title: "Operations", pages: OF_SUPER }, of((lastTenant = tenant ?? lastTenant))];
  if (who.operator) return [{ title: "Operations", pages: OF_STAFF }];
  return [...(who.isAdmin ? [of(who.me.tenant_id)] : []), { title: "You", pages: { account } }];
}

const href = (tenant, page) => (tenant ? `#/tenants/${tenant}/${page}` : `#/${page}`);

function sidebar(groups, here) {
  const link = (tenant, page) =>
    h("a", { href: href(tenant, page), "aria-current": href(tenant, page) === `#/${here}` && "page" }, titleOf(page));
  const group = ({ title, tenant, pages }) =>
    h(
      "div",
      {},
      h("small", {}, title),
      h(
        "div",
        {},
        Object.keys(pages).map((page) => link(tenant, page)),
      ),
    );
  const leave = () =>
    signOut(who).then(start, (problem) => (problem.status === 401 ? start() : announce(problem.message)));
  const name = who.operator?.username ?? (who.me.user?.name || who.me.user?.email || who.me.subject);
  return h(
    "aside",
    {},
    h("strong", { class: "brand" }, "Quorate"),
    h("nav", { "aria-label": "Pages" }, groups.map(group)),
    h("footer", {}, h("div", {}, titled(name, who.operator?.role)), button("Sign out", leave)),
  );
}

/** `ended` is the kind of session that has just ended, if one has. */
function show({ ended } = {}) {
  leaving.abort();
  leaving = new AbortController();
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  fill(announcements);
  fill(doubt);
  const { route, tenant, page, query } = place();
  document.body.dataset.role = who.me ? "user" : "operator";
  if (!who.operator && !who.me) {
    document.title = "Sign in · Quorate";
    fill(frame, signIn({ who, place: place(), ended, restart: enter }));
    return frame.querySelector("input").focus();
  }
  const groups = menu(tenant);
  const pages = groups.find((group) => group.tenant === tenant && Object.hasOwn(group.pages, page))?.pages;
  if (!route) return location.replace(href(groups[0].tenant, Object.keys(groups[0].pages)[0]));
  function go(wanted) {
    const target = withQuery(`#/${route}`, wanted);
    if (target === location.hash) show();
    else location.hash = target;
  }
  const link = (name, wanted) => withQuery(href(tenant, name), wanted);
  const base = tenant && path`v1/tenants/${tenant}`;
  const view = { who, isSuper: who.operator?.role === "super", tenant, base, query, go, link, signal: leaving.signal };
  const content = pages ? pages[page](view) : heading("No such page", "It does not exist, or is not for your account.");
  const main = h("main", {}, content);
  main.querySelector("header").after(doubt);
  const skip = button("Skip to the page", () => main.querySelector("h1").focus(), { kind: "skip" });
  fill(frame, skip, sidebar(groups, route), main);
  document.title = `${main.querySelector("h1").textContent} · Quorate`;
  main.querySelector("h1").focus();
}

function enter(identified, options) {
  who = identified;
  show(options);
}

async function start(options) {
  try {
    enter(await identify(), options);
  } catch (problem) {
    who = null;
    leaving.abort();
    fill(
      frame,
      h(
        "main",
        { class: "gate" },
        h("h1", {}, "Quorate is unavailable"),
        failure(problem, () => start()),
      ),
    );
  }
}

/** `/health` needs no credential, and so answers when nothing else can. */
async function watch() {
  const report = await send("GET", "health").catch((problem) => problem.answer);
  const raft = report?.checks?.raft;
  const trouble = !raft
    ? [h("strong", {}, "This node does not answer. "), "Open the console on another."]
    : raft.status === "unhealthy" && [
        h("strong", {}, "No quorum. "),
        `Node ${report.node} changes nothing and accepts no token until it hears from a majority.`,
      ];
  const recovered = !trouble && condition.textContent;
  patch(condition.firstChild, h("div", {}, trouble && notice("bad", trouble)));
  if (recovered && !who) await start();
  else if (recovered) readAgain();
}

function doubtOutcome() {
  const dismiss = button("Dismiss", () => [fill(doubt), frame.querySelector("h1").focus()]);
  const text = "The page reads the state again, so look at it before you repeat the change.";
  fill(doubt, notice("warn", h("strong", {}, "The outcome of a change was unknown. "), text, dismiss));
  readAgain();
  setTimeout(readAgain, SETTLING_MS);
}

document.body.append(condition, frame, announcements);
addEventListener("hashchange", () => who && show());
addEventListener("unknownoutcome", doubtOutcome);
addEventListener("signedout", () => {
  // Several calls can fail together, and only the first counts.
  if (!who?.operator && !who?.me) return;
  const ended = who.operator ? "operator" : "user";
  who = null;
  start({ ended });
});
every(2000, new AbortController().signal, watch);
await start();
