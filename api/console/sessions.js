// Finding a subject's sessions, and ending them.

import { call, path, withQuery } from "./api.js";
import { confirming } from "./dialog.js";
import { announce, badge, code, counted, fill, h, heading, none, section, time, titled } from "./dom.js";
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

/** The sessions at `url`, each of which is ended under `collection`. `more` is for the list. */
export function sessionList(url, collection, more) {
  const all = list({
    label: "Sessions",
    url,
    empty: "There is no active session.",
    columns: {
      Client: (session) => [
        titled(session.client_id.replace(/^quorate:.*/, "Quorate"), session.kind),
        session.current && badge("this one", "accent"),
      ],
      Device: device,
      Opened: (session) => time(session.created_at),
      "Last refreshed": (session) => time(session.last_used_at),
    },
    actions: ({ session_id: id, current }) =>
      confirming("End", {
        about: `the session ${id}`,
        title: current ? "End this session, and sign out?" : "End this session?",
        text: "Its tokens are refused at once, on every node.",
        submit: () => call("DELETE", collection + path`/${id}`),
        done: "The session has ended.",
        then: () => all.reload(),
      }),
    ...more,
  });
  return all;
}

/** A button that ends all the sessions at `url`. */
export const endingAll = (action, title, url, shown) =>
  confirming(action, {
    title,
    text: "Their tokens are refused at once, on every node.",
    submit: () => call("DELETE", url),
    then: ({ revoked_count: count }) => [announce(`${counted(count, "session")} ended.`), shown.reload()],
  });

/** An empty list must not pass for someone's being signed out, when it is only that nobody has the name. */
function whyNone(view, subject, user) {
  if (user) return `There is no active session of ${nameOf(user)}, under any of their names.`;
  return [
    `No user has the address, username or id “${subject}”, and no active session has exactly that subject. `,
    h("a", { href: view.link("users", { search: subject }) }, "Search the users for it"),
  ];
}

export function sessions(view) {
  const [collection, { subject }] = [`${view.base}/sessions`, view.query];
  const endEveryones = confirming("Sign everyone out", {
    title: `Sign everyone out of ${view.tenant}?`,
    text: `Every session of the tenant ends at once${view.who.me ? ", yours too" : ""}. People can sign in again.
      API keys and clients' own tokens stand.`,
    submit: () => call("POST", `${view.base}/revoke-sessions`),
    done: "Every session has ended.",
    then: readAgain,
  });
  const hint = "A user's address, username or id, or a token's sub";
  const top = [
    heading("Sessions", "Find where someone is signed in, and sign them out.", endEveryones),
    search(view, [{ name: "subject", label: "Subject", required: true, hint }], "Find"),
  ];
  if (!subject)
    return [top, h("section", { class: "list" }, h("p", { class: "empty" }, "Name a subject to see their sessions."))];
  const [url, empty] = [withQuery(collection, { subject }), h("span")];
  async function read(wanted) {
    const page = await call("GET", wanted);
    if (!page.items.length) fill(empty, whyNone(view, subject, (await lookUp(view.base, [subject])).get(subject)));
    return page;
  }
  const found = sessionList(url, collection, { read, empty });
  const endAll = endingAll("End all", `End every session of ${subject}?`, url, found);
  return [top, section(["Of ", person(view, subject)], endAll), found];
}
