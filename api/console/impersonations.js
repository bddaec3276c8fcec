// Admins acting as users.

import { call, path } from "./api.js";
import { asking, confirming, reveal } from "./dialog.js";
import { badge, h, heading, time, titled } from "./dom.js";
import { USER_HINT, idOf, withPeople } from "./people.js";
import { list } from "./table.js";

export function impersonations(view) {
  const url = `${view.base}/impersonations`;
  const then = () => all.reload();
  const all = list({
    label: "Impersonations",
    url,
    read: withPeople(view.base, (one) => one.user_id),
    empty: "Nobody is being impersonated.",
    columns: {
      User: (one) => titled(one.people.show(one.user_id)),
      By: (one) => one.impersonator_email || String(one.impersonator_id),
      Reason: (one) => one.reason,
      State: ({ status }) => badge(status, status === "active" ? "warn" : ""),
      Ends: (one) => time(one.revoked_at ?? one.expires_at),
      See: ({ id }) => h("a", { href: view.link("audit", { target: id }) }, "What was done"),
    },
    actions: ({ id, status, user_id: user, people }) =>
      status === "active" &&
      confirming("End", {
        about: `the impersonation of ${people.name(user)}`,
        title: "End this impersonation?",
        text: "Its token is refused at once, on every node.",
        submit: () => call("DELETE", url + path`/${id}`),
        then,
      }),
  });
  const start = asking("Impersonate", {
    kind: "solid",
    title: "Impersonate a user",
    text: "You get a token with their rights. It names you, and the reason goes in the audit.",
    fields: [
      { name: "user", label: "User", required: true, hint: USER_HINT },
      { name: "reason", label: "Reason", required: true },
      { name: "minutes", label: "Minutes", type: "number", required: true, hint: "240 at most.", value: 60 },
    ],
    submit: async ({ user, reason, minutes }) =>
      call("POST", url, { user_id: await idOf(view, user), reason, expires_in: minutes * 60 }),
    then: (started) => [
      then(),
      reveal("Their token", "It is shown only this once.", { "Access token": started.access_token }),
    ],
  });
  return [heading("Impersonations", "Only the tenant's own admins can start one.", Boolean(view.who.me) && start), all];
}
