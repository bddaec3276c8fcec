// The frame of the console, and which page it shows: `#/PAGE`, or `#/tenants/TENANT/PAGE`.

import { access } from "./access.js";
import { path, tab, withQuery } from "./api.js";
import { apiKeys } from "./api-keys.js";
import { apis } from "./apis.js";
import { audit } from "./audit.js";
import { backup } from "./backup.js";
import { clients } from "./clients.js";
import { cluster } from "./cluster.js";
import { condition } from "./condition.js";
import { button, fill, h, heading, notice, titled } from "./dom.js";
import { elsewhereGate, noAdminGate, signInGate, signOutGate, someoneElseGate, unavailableGate } from "./gates.js";
import { accountPage, identify, keepLeaver, storedLeaver } from "./identity.js";
import { impersonations } from "./impersonations.js";
import { keys } from "./keys.js";
import { operators } from "./operators.js";
import { policies } from "./policies.js";
import { providers } from "./providers.js";
import { readAgain } from "./reading.js";
import { sessions } from "./sessions.js";
import { settings } from "./settings.js";
import { tenants } from "./tenants.js";
import { token } from "./token.js";
import { usage } from "./usage.js";
import { users } from "./users.js";
import { webhooks } from "./webhooks.js";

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
  webhooks,
  usage,
  settings,
  audit,
};
/** A write whose reply was lost can still be on its way through the cluster. */
const SETTLING_MS = 3000;
const TITLES = { apis: "Shared APIs", "api-keys": "API keys" };

const frame = h("div", { class: "frame" });
const announcements = h("div", { id: "announcements", role: "status" });
const doubt = h("div", { class: "doubt", role: "status" });
/** Whom the pages are for. It is null at a gate that only its own button leads on from. */
let who = null;
let [isUnavailable, recovering] = [false, null];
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
  return [of(who.me.tenant_id)];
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
  const account = who.me ? accountPage(who.me.tenant_id) : "#/access";
  return h(
    "aside",
    {},
    h("strong", { class: "brand" }, "Quorate"),
    h("nav", { "aria-label": "Pages" }, groups.map(group)),
    h(
      "footer",
      {},
      h("div", {}, titled(who.me?.user?.name || who.name, who.operator?.role)),
      h("a", { href: account, "aria-current": here === "access" && "page" }, "Account"),
      button("Sign out", () => leave()),
    ),
  );
}

/** Stops whatever the page that was shown is doing, and gives the signal for the next. */
function turnPage() {
  leaving.abort();
  leaving = new AbortController();
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  [announcements, doubt].forEach((part) => fill(part));
  return leaving.signal;
}

function present(...content) {
  const title = fill(frame, content).querySelector("h1");
  document.title = `${title.textContent} · Quorate`;
  (frame.querySelector(".gate input") ?? title).focus();
}

/** Nothing is asked on anyone's behalf until the gate that `make(signal)` gives has been passed. */
function halt(make) {
  [who, tab.credential] = [null, null];
  present(make(turnPage()));
}

/** `back` is for someone who would stay signed in after all. */
function leave(leaver = who, back = () => enter(leaver)) {
  const settled = (then) => () => [keepLeaver(null), then()];
  const done = settled(() => identify().then((now) => passTo(now, leaver), fail));
  keepLeaver(leaver);
  halt((signal) => signOutGate(leaver, signal, { done, stay: settled(back) }));
}

/** A tab becomes someone else's only when it is told to. */
function passTo(now, before, ended) {
  function goOn() {
    history.replaceState(null, "", "#/");
    enter(now);
  }
  if (now.key) halt(() => someoneElseGate(before, now, goOn));
  else enter(now, ended);
}

/** `ended` is the kind of session that has just ended, if one has. */
function show(ended) {
  const [signal, { route, tenant, page, query }] = [turnPage(), place()];
  if (route === "account") return location.replace(accountPage(query.tenant ?? who.me?.tenant_id));
  if (!who.administers) return present(elsewhereGate(place()));
  if (!who.key) return present(signInGate(place(), ended, enter));
  if (who.me && !who.isAdmin) return present(noAdminGate(who, () => leave()));
  const groups = menu(tenant);
  const offered = [...groups, ...(who.operator ? [{ pages: { access } }] : [])];
  const pages = offered.find((group) => group.tenant === tenant && Object.hasOwn(group.pages, page))?.pages;
  if (!route) return location.replace(href(groups[0].tenant, Object.keys(groups[0].pages)[0]));
  function go(wanted) {
    const target = withQuery(`#/${route}`, wanted);
    if (target === location.hash) show();
    else location.hash = target;
  }
  const link = (name, wanted) => withQuery(href(tenant, name), wanted);
  const base = tenant && path`v1/tenants/${tenant}`;
  const view = { who, isSuper: who.operator?.role === "super", tenant, base, query, go, link, signal };
  const content = pages ? pages[page](view) : heading("No such page", "It does not exist, or is not for your account.");
  const main = h("main", {}, content);
  main.querySelector("header").after(doubt);
  const skip = button("Skip to the page", () => main.querySelector("h1").focus(), { kind: "skip" });
  present(skip, sidebar(groups, route), main);
}

function enter(identified, ended) {
  [who, tab.credential, isUnavailable] = [identified, identified.credential, false];
  show(ended);
}

function fail(problem) {
  isUnavailable = true;
  halt(() => unavailableGate(problem, start));
}

function start() {
  const leaver = storedLeaver();
  return leaver ? leave(leaver, start) : identify().then(enter, fail);
}

/** After a node has refused the tab's credential. Says whether the page can go on. */
async function recover() {
  const [before, kind] = [who, who?.me ? "user" : "operator"];
  if (!before?.key) return false;
  const now = await identify(kind).catch(fail);
  if (who !== before) return false;
  if (now.key === before.key) {
    tab.credential = before.credential = now.credential;
    return true;
  }
  passTo(now, before, kind);
  return false;
}

/** An admin may have lost their role since they signed in, by their own hand too. */
async function doubtRole() {
  const before = who;
  const now = before?.isAdmin && (await identify("user").catch(() => null));
  if (now && who === before && now.key === before.key && !now.isAdmin) enter(now);
}

function doubtOutcome() {
  const dismiss = button("Dismiss", () => [fill(doubt), frame.querySelector("h1").focus()]);
  const text = "The page reads the state again, so look at it before you repeat the change.";
  fill(doubt, notice("warn", h("strong", {}, "The outcome of a change was unknown. "), text, dismiss));
  readAgain();
  setTimeout(readAgain, SETTLING_MS);
}

// Calls that are refused together share one answer.
tab.recover = () => (recovering ??= recover().finally(() => (recovering = null)));
const banner = condition(() => (isUnavailable ? start() : readAgain()));
document.body.append(banner, frame, announcements);
addEventListener("hashchange", () => who && show());
addEventListener("forbidden", doubtRole);
addEventListener("unknownoutcome", doubtOutcome);
await start();
