// The operators' accounts.

import { call, path } from "./api.js";
import { asking, confirming } from "./dialog.js";
import { badge, heading, time, titled } from "./dom.js";
import { list } from "./table.js";

const URL = "v1/admin/operators";
const TONES = { active: "good", locked: "warn", deleted: "" };

const password = (name, label, autocomplete) => ({ name, label, type: "password", required: true, autocomplete });

export function operators(view) {
  const then = () => accounts.reload();
  function actions({ username, role, state }) {
    if (state === "deleted") return null;
    const [url, own] = [URL + path`/${username}`, username === view.who.operator.username];
    const act = (make, verb, text, submit = () => call("POST", `${url}/${verb.toLowerCase()}`)) =>
      make(verb, { about: username, title: `${verb} ${username}?`, text, submit, then });
    return [
      (own || role === "staff") &&
        asking("Set password", {
          about: username,
          title: `Set the password of ${username}`,
          text: "Their sessions end.",
          fields: [
            own && password("current_password", "Current password", "current-password"),
            password("password", "New password", "new-password"),
          ],
          submit: (body) => call("POST", `${url}/password`, body),
          done: "The password is set.",
          then,
        }),
      role === "staff" && act(asking, "Promote", "A super can do everything, and cannot be demoted or deleted."),
      state === "locked" && act(asking, "Unlock", "They can sign in again, and their API tokens work."),
      state === "active" &&
        !own &&
        act(confirming, "Lock", "Their sessions end on every node, and their API tokens stop."),
      role === "staff" &&
        act(confirming, "Delete", "This cannot be undone, and the name stays taken.", () => call("DELETE", url)),
    ];
  }
  const accounts = list({
    label: "Operators",
    url: URL,
    empty: "There are no operators.",
    columns: {
      Operator: (operator) => titled(operator.username),
      Role: ({ role }) => badge(role, role === "super" ? "accent" : ""),
      State: ({ state }) => badge(state, TONES[state]),
      "Last sign-in": (operator) => time(operator.last_login_at),
    },
    actions,
  });
  const add = asking("Add an operator", {
    kind: "solid",
    title: "Add an operator",
    text: "They start as staff, who can watch the cluster, rotate keys and read the audit trail.",
    fields: [{ name: "username", label: "Username", required: true }, password("password", "Password", "new-password")],
    submit: (body) => call("POST", URL, body),
    then,
  });
  return [heading("Operators", "The people who run the cluster.", add), accounts];
}
