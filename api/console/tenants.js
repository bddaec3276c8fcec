// The tenants, for a super operator.

import { call, path } from "./api.js";
import { asking, confirming } from "./dialog.js";
import { badge, h, heading, time, titled } from "./dom.js";
import { list } from "./table.js";

const URL = "v1/tenants";

export function tenants() {
  const then = () => all.reload();
  function actions({ id, state }) {
    const url = URL + path`/${id}`;
    const act = (make, verb, text, submit = () => call("POST", `${url}/${verb.toLowerCase()}`)) =>
      make(verb, { about: id, title: `${verb} the tenant ${id}?`, text, submit, then });
    return [
      state === "suspended"
        ? act(asking, "Resume", "Its clients and users can sign in again. No token is revived.")
        : act(confirming, "Suspend", "Every one of its tokens is revoked, and nobody can sign in to it."),
      id !== "default" &&
        act(confirming, "Delete", "Its clients, users and providers go with it, for good.", () => call("DELETE", url)),
    ];
  }
  const all = list({
    label: "Tenants",
    url: URL,
    empty: "There are no tenants.",
    columns: {
      Tenant: ({ id, name }) => titled(h("a", { href: `#/tenants/${id}/clients` }, name || id), id),
      State: ({ state }) => badge(state, state === "active" ? "good" : "warn"),
      "Sign-in": (tenant) => tenant.settings.sign_in,
      Created: (tenant) => time(tenant.created_at),
    },
    actions,
  });
  const add = asking("Add a tenant", {
    kind: "solid",
    title: "Add a tenant",
    fields: [
      { name: "name", label: "Name", required: true },
      { name: "id", label: "Id", hint: "Lower-case letters, digits, - and _. It is generated if you leave it empty." },
    ],
    submit: (body) => call("POST", URL, body),
    then,
  });
  return [heading("Tenants", "Choose one to manage its clients and users.", add), all];
}
