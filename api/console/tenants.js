// The tenants, for a super operator.

import { call, path } from "./api.js";
import { asking, confirming, editing } from "./dialog.js";
import { badge, h, heading, time, titled, words } from "./dom.js";
import { list } from "./table.js";

const URL = "v1/tenants";

export const QUOTAS = [
  { name: "sessions", label: "Sessions", min: 0, hint: "A quota, as are those below. Empty for the node's setting." },
  { name: "clients", label: "Clients", min: 0 },
  { name: "writes_per_second", label: "Writes a second" },
  { name: "audit_events_per_second", label: "Audit events a second" },
];

const DOMAINS = {
  name: "domains",
  label: "Domains",
  type: "lines",
  hint: "One on each line. A shared application sends people with such an address to this tenant.",
};

export const editingTenant = (tenant, then) =>
  editing("Edit", {
    about: tenant.id,
    title: `Edit ${tenant.name}`,
    url: URL + path`/${tenant.id}`,
    record: tenant,
    fields: (now) => [
      { name: "name", label: "Name", required: true, value: now.name },
      { ...DOMAINS, value: now.domains },
      ...QUOTAS.map((quota) => ({ ...quota, type: "number", value: now.quotas[quota.name] })),
    ],
    request: ({ name, domains, ...quotas }) => ({ name, domains, ...(Object.keys(quotas).length > 0 && { quotas }) }),
    then,
  });

export function tenants() {
  const then = () => all.reload();
  function actions(tenant) {
    const { id, state } = tenant;
    const url = URL + path`/${id}`;
    const act = (make, verb, text, submit = () => call("POST", `${url}/${verb.toLowerCase()}`)) =>
      make(verb, { about: id, title: `${verb} the tenant ${id}?`, text, submit, then });
    return [
      editingTenant(tenant, then),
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
      Domains: (tenant) => words(tenant.domains),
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
      DOMAINS,
    ],
    submit: ({ domains, ...rest }) => call("POST", URL, domains.length ? { domains, ...rest } : rest),
    then,
  });
  return [heading("Tenants", "Choose one to manage its clients and users.", add), all];
}
