// Backups: those that the cluster stores by itself, and one to download.

import { Problem, call, download, every } from "./api.js";
import { asking } from "./dialog.js";
import { badge, code, counted, h, heading, notice, patch, saveAs, section, soft, time, titled } from "./dom.js";
import { readAgain, reading } from "./reading.js";
import { list, pairs, table } from "./table.js";

const URL = "v1/admin/backups";
const PAUSE_MS = 2000;
const MOST_LISTED = 25;
/** A backup ends with a frame that holds no message, and a MAC: see storage/src/backup.rs. */
const [FRAME_BYTES, MAC_BYTES] = [13, 32];

const status = () => call("GET", `${URL}?stored=false`);

function size(bytes) {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power && 1)} ${["bytes", "KiB", "MiB", "GiB"][power]}`;
}

function period(seconds) {
  const units = Object.entries({ day: 86_400, hour: 3600, minute: 60, second: 1 });
  const [unit, length] = units.find(([, one]) => seconds % one === 0);
  return counted(seconds / length, unit);
}

const alarm = ({ failures, last_failure: last }, ...more) =>
  failures > 0 &&
  notice(
    "bad",
    h("strong", {}, "The last backup failed"),
    [" on ", last.node, ", ", time(last.ended_at), `: ${last.error}. `],
    failures > 1 && `That makes ${failures} in a row. `,
    more,
  );

/** For another page. It is empty unless the last backup failed. */
export function backupAlarm(view) {
  const element = h("div", {}, h("div"));
  every(5 * PAUSE_MS, view.signal, async () => {
    const now = await status().catch(() => null);
    if (now) patch(element.firstChild, h("div", {}, alarm(now, h("a", { href: "#/backup" }, "See the backups"))));
  });
  return element;
}

function schedule(now) {
  const { schedule: plan, running, last_good: good } = now;
  if (!plan) return notice("warn", "This node stores no backups by itself. Start it with ", code("--backup-to"), ".");
  const next = () => {
    if (running) return [badge("running", "accent"), `on ${running.node} since `, time(running.started_at)];
    return [now.requested && badge("asked for", "accent"), time(now.next_at)];
  };
  return [
    alarm(now),
    now.upgrade_pending && notice("warn", "No backup is taken while a member runs release 1."),
    pairs("Schedule", [
      ["Last good", good ? titled(time(good.started_at), `${size(good.bytes)}, by ${good.node}`) : soft("none yet")],
      ["Next", next()],
      ["Every", `${period(plan.interval)}, counted from ${plan.at} UTC`],
      ["Place", titled(code(plan.to), `It keeps the last ${plan.keep}.`)],
    ]),
  ];
}

async function stored() {
  const { stored: all, store_error: error } = await call("GET", URL);
  if (error) throw new Problem(503, { detail: `the store cannot be listed: ${error}` });
  if (!all?.length) return h("p", { class: "empty" }, "There are none.");
  const columns = {
    Taken: (one) => titled(time(one.started_at)),
    Name: (one) => code(one.name),
    Size: (one) => size(one.bytes),
  };
  const rest = all.length - MOST_LISTED;
  return [
    table({ label: "Stored backups", columns }, all.slice(0, MOST_LISTED)),
    rest > 0 && h("p", { class: "empty" }, `And ${counted(rest, "older one")}.`),
  ];
}

/** A proxy can end a download that was cut short as if it were whole. */
async function isWhole(file) {
  const end = new DataView(await file.slice(-FRAME_BYTES - MAC_BYTES).arrayBuffer());
  return end.byteLength === FRAME_BYTES + MAC_BYTES && end.getUint8(0) > 0 && !end.getUint32(1) && !end.getUint32(9);
}

async function save() {
  try {
    const file = await download("v1/admin/backup");
    if (!(await isWhole(file))) throw new Error("The download ended too early.");
    saveAs(file, `quorate-${new Date().toISOString().replaceAll(/[-:]|\.\d+/g, "")}.backup`);
  } catch (problem) {
    readAgain();
    throw Object.assign(problem, { message: `The backup failed, and nothing was saved. ${problem.message}` });
  }
}

/** The cluster records its own backup when it ends, and a download when it begins and again if it fails. */
function outcomeOf({ actor, outcome, target }) {
  if (outcome !== "ok") return [badge("failed", "bad"), target || outcome.replaceAll("_", " ")];
  return actor === "system" ? badge("stored", "good") : badge("download begun");
}

const attempts = () =>
  list({
    label: "History",
    url: "v1/admin/audit?kind=cluster.backup",
    empty: "The audit trail shows no backup.",
    columns: {
      Time: (event) => time(event.at),
      By: (event) => event.actor,
      Outcome: outcomeOf,
    },
  });

export function backup(view) {
  const [inStore, history] = [reading(h("section", { class: "list" }), stored), attempts()];
  const request = asking("Back up now", {
    title: "Store a backup now?",
    text: "The schedule stays as it is. This page shows how it goes.",
    submit: () => call("POST", URL),
    then: () => state.reload(),
  });
  let seen;
  const state = reading(h("div"), async () => {
    const now = await status();
    const ends = `${now.last_good?.ended_at} ${now.last_failure?.ended_at}`;
    if (seen && seen !== ends) [inStore, history].forEach((part) => part.reload());
    seen = ends;
    request.hidden = !now.schedule;
    return schedule(now);
  });
  request.hidden = true;
  every(PAUSE_MS, view.signal, state.refresh);
  const take = asking("Take a backup", {
    kind: "solid",
    title: "Take a backup",
    text: "It names every user and session, so keep it as you would a database's. It is saved once all of it has come.",
    action: "Download",
    submit: save,
    done: "The backup is saved.",
    then: readAgain,
  });
  return [
    heading("Backup", "The whole state at one moment, taken while the cluster serves.", take),
    h(
      "p",
      {},
      "A backup is of no use without the cluster secret, so keep that too, and elsewhere. ",
      "It is restored with ",
      code("quorate restore"),
      ", into an empty data folder, as a new cluster.",
    ),
    section("Schedule", request),
    state,
    section("Stored backups"),
    inStore,
    section("History"),
    history,
  ];
}
