// Finding a subject's sessions, and ending them.

import { call, path, withQuery } from "./api.js";
import { confirming } from "./dialog.js";
import { announce, code, counted, fill, h, heading, none, section, time, titled } from "./dom.js";
import { search } from "./form.js";
import { toJson } from "./json.js";
import { lookUp, nameOf, person } from "./people.js";
import { readAgain } from "./reading.js";
import { list } from "./table.js";

function device({ device: given }) {
  if (!given) return none();
  if (typeof given === "string") return given;
  const [agent, address] = [given.user_agent, given.address].map((part) => (typeof part === "string" ? part : null));
  return agent || address ? titled(agent, address) : code(toJson(given));
}

const COLUMNS = {
  Client: (session) => titled(session.client_id.replace(/^quorate:.*/, "Quorate"), session.kind),
  Device: device,
  Opened: (session) => time(session.created_at),
  "Last refreshed": (session) => time(session.last_used_at),
};

/** An empty list must not pass for someone's being signed out, when it is only that nobody has the name. */
function whyNone(view, name, user) {
  if (user) return `There is no active session of ${nameOf(user)}.`;
  return [
    `No user has the address, username or id “${name}”, and no active session has exactly that subject. `,
    h("a", { href: view.link("users", { search: name }) }, "Search the users for it"),
  ];
}

/** A user's id finds the sessions under their other names. A client may also have spelled one just as it was typed. */
async function subjectsOf(view, name) {
  const user = (await lookUp(view.base, [name])).get(name);
  const isFound = user && [user.username, user.username?.toLowerCase()].includes(name);
  return { user, subjects: [...new Set([String(user?.id ?? name), ...(isFound ? [] : [name])])] };
}

function sessionsOf(view, name) {
  const [url, empty] = [`${view.base}/sessions`, h("span")];
  async function read(wanted) {
    const { user, subjects } = await subjectsOf(view, name);
    // Each subject's list has its own cursor, which is empty once that list is through.
    const { cursor: given, limit } = Object.fromEntries(new URL(wanted, location.href).searchParams);
    const cursors = given?.split(",") ?? [];
    const pageOf = (subject, index) =>
      cursors[index] === "" ? { items: [] } : call("GET", withQuery(url, { subject, limit, cursor: cursors[index] }));
    const pages = await Promise.all(subjects.map(pageOf));
    const byId = new Map(pages.flatMap((page) => page.items).map((session) => [session.session_id, session]));
    fill(empty, whyNone(view, name, user));
    const next = pages.map((page) => page.next ?? "");
    return { items: [...byId.values()], next: next.some(Boolean) && next.join(",") };
  }
  const actions = ({ session_id: id }) =>
    confirming("End", {
      about: `the session ${id}`,
      title: "End this session?",
      text: "Its tokens are refused at once, on every node.",
      submit: () => call("DELETE", url + path`/${id}`),
      done: "The session has ended.",
      then: () => all.reload(),
    });
  const all = list({ label: "Sessions", url, read, empty, columns: COLUMNS, actions });
  const endAll = confirming("End all", {
    title: `End every session of ${name}?`,
    text: "Their tokens are refused at once, on every node.",
    async submit() {
      let count = 0;
      for (const subject of (await subjectsOf(view, name)).subjects)
        count += (await call("DELETE", withQuery(url, { subject }))).revoked_count;
      return count;
    },
    then: (count) => [announce(`${counted(count, "session")} ended.`), all.reload()],
  });
  return [section(["Of ", person(view, name)], endAll), all];
}

const endingEveryones = (view) =>
  confirming("Sign everyone out", {
    title: `Sign everyone out of ${view.tenant}?`,
    text: [
      `Every session ends at once${view.who.me ? ", yours too" : ""}. People can sign in again. `,
      "Clients' own tokens and API keys stand.",
    ],
    submit: () => call("POST", `${view.base}/revoke-sessions`),
    done: "Everyone is signed out.",
    then: readAgain,
  });

export function sessions(view) {
  const hint = "A user's address, username or id, or a token's sub";
  return [
    heading("Sessions", "Find where someone is signed in, and sign them out.", endingEveryones(view)),
    search(view, [{ name: "subject", label: "Subject", required: true, hint }], "Find"),
    view.query.subject
      ? sessionsOf(view, view.query.subject)
      : h("section", { class: "list" }, h("p", { class: "empty" }, "Name a subject to see their sessions.")),
  ];
}
