// Admins acting as users.

import { call, path } from "./api.js";
import { asking, confirming, reveal } from "./dialog.js";
import { badge, code, heading, time } from "./dom.js";
import { list } from "./table.js";
import { idOf } from "./users.js";

export function impersonations(view) {
  const url = `${view.base}/impersonations`;
  const then = () => all.reload();
  const all = list({
    label: "Impersonations",
    url,
    empty: "Nobody is being impersonated.",
    columns: {
      User: (one) => code(one.user_id),
      By: (one) => one.impersonator_email,
      Reason: (one) => one.reason,
      State: ({ status }) => badge(status, status === "active" ? "warn" : ""),
      Ends: (one) => time(one.revoked_at ?? one.expires_at),
    },
    actions: ({ id, status, user_id: user }) =>
      status === "active" &&
      confirming("End", {
        about: `the impersonation of ${user}`,
        title: "End this impersonation?",
        text: "Its token is refused at once, on every node.",
        submit: () => call("DELETE", url + path`/${id}`),
        then,
      }),
  });
  const start = asking("Impersonate", {
    kind: "solid",
    title: "Impersonate a user",
    text: "You get a token with their rights for an hour. It names you, and the reason goes in the audit.",
    fields: [
      { name: "user", label: "User", required: true, hint: "Their address or id." },
      { name: "reason", label: "Reason", required: true },
    ],
    submit: async ({ user, reason }) => call("POST", url, { user_id: await idOf(view, user), reason }),
    then: (started) => [
      then(),
      reveal("Their token", "It is shown only this once.", { "Access token": started.access_token }),
    ],
  });
  return [heading("Impersonations", "Only the tenant's own admins can start one.", Boolean(view.who.me) && start), all];
}
