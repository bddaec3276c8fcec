// A tenant's clients, or with `?id=` one of them.

import { call } from "./api.js";
import { actions, showSecret, urlOf } from "./client-actions.js";
import { clientDetail, demandsOf, grantsOf, troublesOf, waysOf } from "./client-detail.js";
import { clientFields, clientRequest } from "./client-form.js";
import { asking } from "./dialog.js";
import { badge, code, h, heading, section, soft, titled, words } from "./dom.js";
import { reading } from "./reading.js";
import { registration } from "./registration.js";
import { overlapNote } from "./secrets.js";
import { sharedWith } from "./sharing.js";
import { list } from "./table.js";

function one(view, id) {
  const gone = () => view.go({});
  const content = reading(h("div"), async () => {
    const client = await call("GET", urlOf(view, id));
    const buttons = actions(view, client, content.reload, gone);
    return [section(h("bdi", {}, client.name), buttons), clientDetail(view, client)];
  });
  return [heading("Client", code(id), h("a", { href: view.link("clients", {}) }, "All clients")), content];
}

export function clients(view) {
  if (view.query.id) return one(view, view.query.id);
  const url = `${view.base}/clients`;
  const then = () => all.reload();
  const all = list({
    label: "Clients",
    url,
    empty: "There are no clients yet. Add one for each application or service that needs tokens.",
    columns: {
      Client: (client) => [
        titled(h("a", { href: view.link("clients", { id: client.client_id }) }, client.name), code(client.client_id)),
        client.self_registered && badge("self-registered", "warn"),
        waysOf(client),
        demandsOf(client),
        troublesOf(client),
        overlapNote(client),
        client.warnings?.map((warning) => h("small", {}, badge("unsafe", "bad"), " ", soft(warning))),
      ],
      Grants: grantsOf,
      Audiences: (client) => words(client.audiences),
      "Shared with": ({ shared, tenants }) => (shared && !tenants ? "other tenants" : sharedWith(tenants)),
    },
    actions: (client) => actions(view, client, then),
  });
  // With no scopes named, a client that signs people in gets the usual ones.
  const create = ({ scopes, ...rest }) => call("POST", url, clientRequest(scopes.length ? { scopes, ...rest } : rest));
  const add = asking("Add a client", {
    kind: "solid",
    title: "Add a client",
    fields: clientFields(),
    submit: create,
    then: (client) => [then(), showSecret(client)],
  });
  return [heading("Clients", "The applications and services that get tokens.", add), all, registration(view)];
}
