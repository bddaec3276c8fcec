// The operators' accounts.

import { call, callIfMatch, path } from "./api.js";
import { asking, confirming } from "./dialog.js";
import { badge, h, heading, time, titled } from "./dom.js";
import { readAgain } from "./reading.js";
import { list } from "./table.js";

const URL = "v1/admin/operators";
const TONES = { active: "good", locked: "warn", deleted: "" };

const password = (name, label, autocomplete) => ({ name, label, type: "password", required: true, autocomplete });

const urlOf = (username) => URL + path`/${username}`;

export const settingPassword = ({ username }, isOwn) =>
  asking(isOwn ? "Change password" : "Set password", {
    about: !isOwn && username,
    title: isOwn ? "Change your password" : `Set the password of ${username}`,
    text: isOwn ? "All of your sessions end, so you then sign in with the new one." : "Their sessions end.",
    fields: [
      isOwn && password("current_password", "Current password", "current-password"),
      password("password", "New password", "new-password"),
    ],
    submit: (body) => call("POST", `${urlOf(username)}/password`, body),
    done: "The password is set.",
    then: readAgain,
  });

export function operators(view) {
  const then = () => accounts.reload();
  function actions(operator) {
    const { username, role, state, etag } = operator;
    if (state === "deleted") return null;
    const [url, own] = [urlOf(username), username === view.who.operator.username];
    const act = (make, verb, text, submit) =>
      make(verb, { about: username, title: `${verb} ${username}?`, text, submit, then });
    // Rights are given only to the account as it is shown, and taken from it whatever has happened.
    const giving = (step) => () => callIfMatch(etag, "POST", `${url}/${step}`, undefined, url);
    const lock = () => call("POST", `${url}/lock`);
    return [
      (own || role === "staff") && settingPassword(operator, own),
      role === "staff" &&
        act(asking, "Promote", "A super can do everything, and cannot be demoted or deleted.", giving("promote")),
      state === "locked" &&
        act(asking, "Unlock", "They can sign in again, and their API tokens work.", giving("unlock")),
      state === "active" &&
        !own &&
        act(confirming, "Lock", "Their sessions end on every node, and their API tokens stop.", lock),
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
  const more = h("a", { href: "#/access" }, "their sessions and API tokens");
  const lead = ["The people who run the cluster. See also ", more, "."];
  return [heading("Operators", lead, add), accounts];
}
