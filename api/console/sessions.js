// Finding a subject's sessions, and ending them.

import { call, path, withQuery } from "./api.js";
import { confirming } from "./dialog.js";
import { announce, badge, code, counted, h, heading, none, section, time, titled } from "./dom.js";
import { search } from "./form.js";
import { list } from "./table.js";

function device({ device: given }) {
  if (!given) return none();
  if (typeof given === "string") return given;
  const [agent, address] = [given.user_agent, given.address].map((part) => (typeof part === "string" ? part : null));
  return agent || address ? titled(agent, address) : code(JSON.stringify(given));
}

/** The sessions at `url`, each of which is ended under `collection`. */
export function sessionList(url, collection) {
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

export function sessions(view) {
  const [collection, { subject }] = [`${view.base}/sessions`, view.query];
  const top = [
    heading("Sessions", "Find where someone is signed in, and sign them out."),
    search(
      view,
      [{ name: "subject", label: "Subject", required: true, hint: "A token's sub, or a user's id or address" }],
      "Find",
    ),
  ];
  if (!subject)
    return [top, h("section", { class: "list" }, h("p", { class: "empty" }, "Name a subject to see their sessions."))];
  const url = withQuery(collection, { subject });
  const found = sessionList(url, collection);
  return [top, section(`Of ${subject}`, endingAll("End all", `End every session of ${subject}?`, url, found)), found];
}
