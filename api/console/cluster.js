// The cluster at a glance, kept up to date, and changes to its members.

import { call, every, path } from "./api.js";
import { asking, confirming, reveal } from "./dialog.js";
import { badge, failure, h, heading, none, patch, section, soft, titled, whole } from "./dom.js";
import { slowHolders } from "./holders.js";
import { table } from "./table.js";

const URL = "v1/admin/cluster";
const PAUSE_MS = 1500;
const SAMPLES = 40;
const TONES = { healthy: "good", degraded: "warn", unhealthy: "bad" };

const number = (value) => Math.round(value).toLocaleString("en");
const entries = (count) => `${number(count)} ${count === 1 ? "entry" : "entries"}`;

export function cluster(view) {
  const [live, trouble] = [h("div", {}, h("p", { class: "empty" }, "Loading…")), h("div", {}, h("div"))];
  const history = new Map();
  let latest = null;
  every(PAUSE_MS, view.signal, async () => {
    try {
      const [info, { items }] = await Promise.all([call("GET", URL), call("GET", `${URL}/vitals`)]);
      const vitals = (name) => items.find((item) => item.name === name)?.vitals;
      const members = info.members.map((member) => measured(member, vitals(member.name), history.get(member.name)));
      history.clear();
      members.forEach((member) => history.set(member.name, member));
      latest = { ...info, members };
      const parts = [figures(latest), section("Members"), roster(view, latest), slowHolders(latest)];
      patch(live.firstChild, h("div", {}, parts));
      patch(trouble.firstChild, h("div"));
      live.className = "";
    } catch (problem) {
      const message = `${problem.message} ${latest ? "The figures below are the last that were known." : ""}`;
      patch(trouble.firstChild, h("div", {}, failure({ message })));
      live.className = "stale";
    }
  });
  return [
    heading("Cluster", "Every node, as it reports itself now.", view.isSuper && adding(() => latest)),
    trouble,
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

function figures({ leader, term, members }) {
  const up = members.filter((member) => member.vitals);
  const total = (count) => members.reduce((sum, member) => sum + member[count], 0);
  const figure = (name, value, detail) => h("div", {}, h("dt", {}, name), h("dd", {}, titled(value, detail)));
  const known = members.some((member) => member.rate !== null);
  const leases = up.filter((member) => member.vitals.lease).length;
  return h(
    "dl",
    { class: "figures" },
    figure("Leader", leader ?? "None", `term ${term}`),
    figure("Members up", `${up.length} of ${members.length}`, `${leases} with a read lease`),
    figure("Requests a second", known ? number(total("rate")) : "…", `${number(total("failureRate"))} failing`),
    figure("Live sessions", number(Math.max(0, ...up.map((member) => member.vitals.live_sessions))), "in all tenants"),
  );
}

function roster(view, { leader, members }) {
  const applied = (member) => member.vitals?.health.checks.raft.applied ?? member.applied;
  const front = Math.max(...members.map(applied));
  const columns = {
    Node: (member) => titled(member.name, [member.address, member.region].filter(Boolean).join(" · ")),
    Role: (member) => (member.name === leader ? badge("leader", "accent") : badge(member.role)),
    Health: (member) => h("div", { title: member.version && `Version ${member.version}` }, health(member)),
    Lag: (member) => (applied(member) === null ? none() : whole(entries(front - applied(member)))),
    Lease: ({ vitals }) => (vitals ? badge(vitals.lease ? "held" : "none", vitals.lease ? "good" : "") : none()),
    Holders: ({ holders }) => (typeof holders === "number" ? number(holders) : none()),
    Requests: ({ rate, rates }) =>
      rate === null ? none() : whole(rates.length > 1 && sparkline(rates), `${number(rate)}/s`),
  };
  const actions = view.isSuper && ((member) => changes(member, leader));
  return h("section", { class: "list" }, table({ label: "Members", columns, actions }, members));
}

function health({ vitals, conditions }) {
  if (!vitals) return badge("no answer", "bad");
  const { status, checks } = vitals.health;
  const failing = Object.keys(checks).filter((name) => checks[name].status !== "healthy");
  const notes = [...failing, ...conditions.map((condition) => condition.replace("_", " "))];
  return [badge(status, TONES[status]), notes.length > 0 && h("small", {}, soft(notes.join(", ")))];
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

function changes({ name, role, vitals }, leader) {
  const member = URL + path`/members/${name}`;
  const [verb, becomes] = role === "voter" ? ["Demote", "learner"] : ["Promote", "voter"];
  return [
    role === "voter" &&
      name !== leader &&
      Boolean(vitals) &&
      asking("Make leader", {
        about: name,
        title: `Hand leadership to ${name}?`,
        text: "Writes wait for a moment. Validation goes on.",
        submit: () => call("POST", `${URL}/transfer-leader`, { to: name }),
        done: `${name} leads.`,
      }),
    asking(verb, {
      about: name,
      title: `Make ${name} a ${becomes}?`,
      text: "A voter counts towards the majority that a write needs. A learner serves all the same, and has no vote.",
      submit: () => call("PATCH", member, { role: becomes }),
      done: `${name} is to be a ${becomes}.`,
    }),
    confirming("Remove", {
      about: name,
      title: `Remove ${name} from the cluster?`,
      text: "It stops itself, and can come back only with an empty data folder.",
      submit: () => call("DELETE", member),
      done: `${name} was removed.`,
    }),
  ];
}

/** A node joins by proving that it has the cluster secret, which no page may hold. */
function adding(latest) {
  const quote = (word) => (/^[\w.:/=-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);
  function command({ name, address, learner }) {
    const through = latest()?.members.find((member) => member.vitals);
    if (!through) throw new Error("No member is known to be up.");
    if (latest().members.some((member) => member.name === name)) throw new Error("A member has that name.");
    const flags = {
      name,
      issuer: latest().issuer,
      "data-dir": "FOLDER",
      "secret-file": "FILE",
      "peer-listen": address,
      "peer-advertise": address,
      join: through.address,
    };
    const given = Object.entries(flags).map(([flag, value]) => `--${flag} ${quote(value)}`);
    return ["quorate serve", ...given, ...(learner ? ["--learner"] : [])].join(" \\\n  ");
  }
  return asking("Add a node", {
    kind: "solid",
    title: "Add a node",
    action: "Show the command",
    fields: [
      { name: "name", label: "Name", required: true },
      { name: "address", label: "Peer address", required: true, hint: "IP:PORT, which the other nodes can dial." },
      { name: "learner", label: "It never votes, as suits a far region", type: "check" },
    ],
    submit: command,
    then: (text) =>
      reveal(
        "Start the node",
        "Run this on the new machine, with an empty folder and the cluster secret. It then appears here.",
        {
          Command: text,
        },
      ),
  });
}
