// The cluster at a glance, kept up to date.

import { call, every } from "./api.js";
import { backupAlarm } from "./backup.js";
import { reach } from "./condition.js";
import { badge, failure, h, heading, none, notice, patch, section, soft, titled, whole } from "./dom.js";
import { slowHolders } from "./holders.js";
import { URL, adding, changes, preferring } from "./members.js";
import { table } from "./table.js";

const PAUSE_MS = 1500;
/** A node gives up on a silent member sooner than this, so beyond it the node itself is stuck. */
const OVERDUE_MS = 4000;
const SAMPLES = 40;
const TONES = { healthy: "good", degraded: "warn", unhealthy: "bad" };
const CONDITIONS = {
  disk_stalled: "its disk has stalled",
  lease_suspended: "its lease is suspended, since it delayed revocations",
  needs_snapshot: "it waits for a snapshot",
  stopping: "it is stopping",
};

const number = (value) => Math.round(value).toLocaleString("en");
const entries = (count) => `${number(count)} ${count === 1 ? "entry" : "entries"}`;

export function cluster(view) {
  const [live, trouble] = [h("div", {}, h("p", { class: "empty" }, "Loading…")), h("div", {}, h("div"))];
  const history = new Map();
  let [latest, lastProblem, round, settled] = [null, null, 0, 0];

  function show(known, problem) {
    const parts = known && [
      figures(known),
      differences(known),
      section("Members"),
      roster(view, known),
      region(view, known),
      slowHolders(known),
    ];
    const message = `${problem} ${known ? "The figures below are the last that were known." : ""}`;
    patch(live.firstChild, h("div", {}, parts));
    patch(trouble.firstChild, h("div", {}, problem && failure({ message })));
    [live.className, lastProblem] = [problem ? "stale" : "", problem];
  }

  /** No member goes on looking healthy: each is only as reachable as this node says now, if it says. */
  async function doubt(problem) {
    const mine = ++round;
    const showWith = (seen) => {
      const reachable = (name) => seen?.find((member) => member.name === name)?.reachable;
      const members = latest?.members.map((member) => ({ ...member, reachable: reachable(member.name) }));
      // Questions overlap, and only an answer to a later one outdates this.
      if (mine < settled) return;
      settled = mine;
      show(latest && { ...latest, members, isStale: true }, problem);
    };
    if (!live.className) showWith(null);
    showWith(await reach());
  }

  every(PAUSE_MS, view.signal, async () => {
    const overdue = setInterval(() => doubt(lastProblem ?? "This node is slow to answer."), OVERDUE_MS);
    const asked = Promise.all([call("GET", URL), call("GET", `${URL}/vitals`)]).finally(() => clearInterval(overdue));
    try {
      const [info, { items }] = await asked;
      const vitals = (name) => items.find((item) => item.name === name)?.vitals;
      const members = info.members.map((member) => measured(member, vitals(member.name), history.get(member.name)));
      history.clear();
      members.forEach((member) => history.set(member.name, member));
      [latest, settled] = [{ ...info, members }, ++round];
      show(latest);
    } catch (problem) {
      await doubt(problem.message);
    }
  });
  return [
    heading("Cluster", "Every node, as it reports itself now.", view.isSuper && adding(() => latest)),
    trouble,
    view.isSuper && backupAlarm(view),
    live,
  ];
}

/** Rates are the growth of a node's counts between two of its own reports. A restart sets the counts back. */
function measured(member, vitals, before) {
  const seconds = (Date.parse(vitals?.health.timestamp) - Date.parse(before?.vitals?.health.timestamp)) / 1000;
  const rate = (count) => (seconds > 0 ? Math.max(0, vitals[count] - before.vitals[count]) / seconds : null);
  const rates = [...(before?.rates ?? []), rate("requests")].filter((one) => one !== null).slice(-SAMPLES);
  return { ...member, vitals, rates, rate: rate("requests"), failureRate: rate("failures") };
}

function figures({ leader, term, members, isStale }) {
  const up = members.filter((member) => member.vitals);
  const total = (count) => members.reduce((sum, member) => sum + member[count], 0);
  const figure = (name, value, detail) => h("div", {}, h("dt", {}, name), h("dd", {}, titled(value, detail)));
  const known = members.some((member) => member.rate !== null);
  const leases = up.filter((member) => member.vitals.lease).length;
  const isTold = members.some((member) => member.reachable);
  const reached = isTold ? members.filter((member) => member.reachable).length : "?";
  return h(
    "dl",
    { class: "figures" },
    figure("Leader", leader ?? "None", `term ${term}`),
    isStale
      ? figure("Members up", `${reached} of ${members.length}`, "as this node sees it now")
      : figure("Members up", `${up.length} of ${members.length}`, `${leases} with a read lease`),
    figure("Requests a second", known ? number(total("rate")) : "…", `${number(total("failureRate"))} failing`),
    figure("Live sessions", number(Math.max(0, ...up.map((member) => member.vitals.live_sessions))), "in all tenants"),
  );
}

function differences({ differing_settings: settings }) {
  const sides = (groups) => groups.map((names) => names.join(", ")).join(" against ");
  const each = settings?.map(({ setting, groups }) => `${setting} (${sides(groups)})`);
  return each?.length > 0 && notice("warn", `These settings should match on every member: ${each.join("; ")}.`);
}

function region(view, known) {
  const preferred = known.preferred_region;
  if (!preferred && !known.members.some((member) => member.region)) return null;
  const isThere = known.members.find((member) => member.name === known.leader)?.region === preferred;
  const state = preferred
    ? titled(preferred, isThere ? "The leader is there." : "The leader is not there now.")
    : titled("None", "The leader stays wherever it was elected.");
  const row = h("div", { class: "setting" }, h("div", {}, state), view.isSuper && preferring(known));
  return [section("Preferred region"), h("section", { class: "list" }, row)];
}

function roster(view, { leader, members, isStale }) {
  const applied = (member) => member.vitals?.health.checks.raft.applied ?? member.applied;
  const front = Math.max(...members.map(applied));
  const columns = {
    Node: (member) => titled(member.name, [member.address, member.region].filter(Boolean).join(" · ")),
    Role: (member) => (member.name === leader ? badge("leader", "accent") : badge(member.role)),
    Health: (member) =>
      h("div", { title: member.version && `Version ${member.version}` }, isStale ? reachOf(member) : health(member)),
    Lag: (member) => (applied(member) === null ? none() : whole(entries(front - applied(member)))),
    Lease: ({ vitals }) =>
      vitals && !isStale ? badge(vitals.lease ? "held" : "none", vitals.lease ? "good" : "") : none(),
    Holders: ({ holders }) => (typeof holders === "number" ? number(holders) : none()),
    Requests: ({ rate, rates }) =>
      rate === null ? none() : whole(rates.length > 1 && sparkline(rates), `${number(rate)}/s`),
  };
  const actions = view.isSuper && ((member) => changes(member, leader));
  return h("section", { class: "list" }, table({ label: "Members", columns, actions }, members));
}

const reachOf = ({ reachable }) =>
  reachable === false ? badge("no answer", "bad") : badge(reachable ? "reachable" : "unknown");

function health({ vitals, conditions }) {
  if (!vitals) return badge("no answer", "bad");
  const { status, checks } = vitals.health;
  const failing = Object.keys(checks).filter((name) => checks[name].status !== "healthy");
  const notes = [...failing, ...conditions.map((condition) => CONDITIONS[condition] ?? condition)];
  const shown = status === "healthy" && conditions.length ? "degraded" : status;
  return [badge(shown, TONES[shown]), notes.length > 0 && h("small", {}, soft(notes.join(", ")))];
}

function sparkline(rates) {
  const top = Math.max(1, ...rates);
  const points = rates.map(
    (rate, index) => `${(index / Math.max(1, rates.length - 1)) * 60},${19 - (rate / top) * 18}`,
  );
  return h(
    "svg",
    { class: "spark", viewBox: "0 0 60 20", "aria-hidden": "true" },
    h("polyline", { points: points.join(" ") }),
  );
}
