// A tenant's clients, or with `?id=` one of them.

import { call, path } from "./api.js";
import { clientDetail, demandsOf, grantsOf, hasSecret, waysOf } from "./client-detail.js";
import { clientFields, clientRequest, followsDocument, lockOutOf, takesAssertions } from "./client-form.js";
import { asking, confirming, editing, reveal } from "./dialog.js";
import { badge, code, h, heading, section, soft, titled, words } from "./dom.js";
import { reading } from "./reading.js";
import { registration } from "./registration.js";
import { lossOf, sharedWith, tenantsField, tenantsOf } from "./sharing.js";
import { list } from "./table.js";

const urlOf = (view, id) => view.base + path`/clients/${id}`;

function showSecret({ client_id: id, client_secret: secret }) {
  if (secret)
    reveal("Keep this secret now", "It is shown only this once.", { "Client id": id, "Client secret": secret });
}

/** `then` follows a change, and `gone` a deletion. */
function actions(view, client, then, gone = then) {
  const [own, about] = [urlOf(view, client.client_id), client.client_id];
  if (client.shared && !view.isSuper) return soft("Only a super operator can change it.");
  const signsOnly = client.token_endpoint_auth_method === "private_key_jwt";
  return [
    editing("Edit", {
      about,
      title: `Edit ${client.name}`,
      text: followsDocument(client) && "Its metadata document decides the rest.",
      url: own,
      record: client,
      fields: clientFields,
      warn: (values, now) => lockOutOf(now, clientRequest(values, now)),
      request: clientRequest,
      then,
    }),
    view.isSuper &&
      !client.self_registered &&
      editing("Share", {
        about,
        title: `Share ${client.name}`,
        text: "It gets tokens for these tenants too, for the audiences that are shared with them.",
        url: own,
        record: client,
        fields: (now) => [tenantsField(now.tenants)],
        warn: ({ tenants }, now) => lossOf(now.name, view.tenant, now.tenants, tenants),
        request: ({ tenants }) => ({ tenants: tenantsOf(tenants) }),
        then,
      }),
    !client.public &&
      !followsDocument(client) &&
      confirming("New secret", {
        about,
        title: signsOnly ? `Give ${client.name} a secret?` : `Replace the secret of ${client.name}?`,
        text: signsOnly
          ? "It has none now. The secret will work beside its keys and workloads."
          : "The old one stops working at once. Tokens stay valid.",
        submit: () => call("POST", `${own}/secret`),
        then: (changed) => [then(), showSecret(changed)],
      }),
    hasSecret(client) &&
      takesAssertions(client) &&
      confirming("End secret", {
        about,
        title: `End the secret of ${client.name}?`,
        text: "It stops working at once, and only its keys and workloads authenticate the client. Tokens stay valid.",
        submit: () => call("PATCH", own, { token_endpoint_auth_method: "private_key_jwt" }),
        done: "The secret has ended.",
        then,
      }),
    confirming("Delete", {
      about,
      title: `Delete ${client.name}?`,
      text: [
        `Every token that was issued to it is revoked${client.shared ? ", in every tenant that it serves" : ""}.`,
        client.self_registered && " It can register again for as long as the tenant lets clients do so.",
      ],
      submit: () => call("DELETE", own),
      done: "The client was deleted.",
      then: gone,
    }),
  ];
}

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
