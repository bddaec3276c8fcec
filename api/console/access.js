// An operator's own password, and operators' sessions and API tokens.

import { call, path } from "./api.js";
import { asking, confirming, reveal } from "./dialog.js";
import { badge, heading, none, section, soft, time, titled } from "./dom.js";
import { settingPassword } from "./operators.js";
import { readAgain } from "./reading.js";
import { list } from "./table.js";

const [SESSIONS, TOKENS] = ["v1/admin/sessions", "v1/admin/api-tokens"];
const DAY_S = 86_400;

const sessions = () =>
  list({
    label: "Sessions",
    url: SESSIONS,
    empty: "There are no sessions.",
    columns: {
      Operator: ({ operator, current }) => [titled(operator), " ", current && badge("this one", "accent")],
      From: ({ address, user_agent: agent }) => (address || agent ? titled(address, agent) : none()),
      Opened: (session) => time(session.created_at),
      Expires: (session) => time(session.expires_at),
    },
    actions: ({ id, operator, current }) =>
      !current &&
      confirming("End", {
        about: `the session ${id}`,
        title: `End this session of ${operator}?`,
        text: "It is refused at once, on every node.",
        submit: () => call("DELETE", SESSIONS + path`/${id}`),
        done: "The session has ended.",
        then: readAgain,
      }),
  });

const tokens = () =>
  list({
    label: "API tokens",
    url: TOKENS,
    empty: "There are no API tokens. Give one to each script, in place of a password.",
    columns: {
      Token: ({ name, operator }) => titled(name, `of ${operator}`),
      Role: ({ role }) => badge(role, role === "super" ? "accent" : ""),
      Created: (token) => time(token.created_at),
      Expires: ({ expires_at: at }) => (at ? time(at) : soft("never")),
    },
    actions: ({ id, name }) =>
      confirming("Revoke", {
        about: name,
        title: `Revoke ${name}?`,
        text: "It is refused at once, on every node.",
        submit: () => call("DELETE", TOKENS + path`/${id}`),
        done: "The token was revoked.",
        then: readAgain,
      }),
  });

const creating = (isSuper) =>
  asking("Create a token", {
    title: "Create an API token",
    fields: [
      { name: "name", label: "Name", required: true, hint: "What it is for." },
      isSuper && {
        name: "role",
        label: "Role",
        type: "select",
        options: ["staff", "backup", "super"],
        hint: "With backup, it can take and list backups, and do nothing else.",
      },
      { name: "days", label: "Days that it lasts", type: "number", value: 90, hint: "Empty for no end." },
    ],
    submit: ({ days, ...rest }) => call("POST", TOKENS, { ...rest, expires_in: days && days * DAY_S }),
    then({ token }) {
      readAgain();
      reveal("Keep this token now", "It is shown only this once.", { "API token": token });
    },
  });

export function access({ who, isSuper }) {
  const lead = isSuper
    ? "Your password, and every operator's sessions and API tokens."
    : "Your password, sessions and API tokens.";
  return [
    heading("Account", lead, settingPassword(who.operator, true)),
    section("Sessions"),
    sessions(),
    section("API tokens", creating(isSuper)),
    tokens(),
  ];
}
