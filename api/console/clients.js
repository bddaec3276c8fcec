// A tenant's clients.

import { call, path } from "./api.js";
import { asking, confirming, reveal } from "./dialog.js";
import { badge, code, h, heading, soft, titled, words } from "./dom.js";
import { lossOf, sharedWith, tenantsField, tenantsOf } from "./sharing.js";
import { list } from "./table.js";

const GRANTS = [
  "client_credentials",
  "authorization_code",
  "refresh_token",
  "urn:ietf:params:oauth:grant-type:token-exchange",
];

const fields = (client) => [
  { name: "name", label: "Name", required: true, value: client?.name },
  !client && { name: "client_id", label: "Id", hint: "It is generated if you leave it empty." },
  {
    name: "grant_types",
    label: "Grants",
    type: "checks",
    options: GRANTS,
    value: client?.grant_types ?? ["client_credentials"],
  },
  {
    name: "permissions",
    label: "Permissions",
    type: "checks",
    options: ["sessions", "lease"],
    value: client?.permissions,
    hint: "Only a super operator can give lease, which lets a service answer from its own memory.",
  },
  !client && { name: "public", label: "It is a browser or native app, with no secret", type: "check" },
  {
    name: "redirect_uris",
    label: "Redirect URIs",
    type: "lines",
    hint: "One on each line, here and below.",
    value: client?.redirect_uris,
  },
  {
    name: "backchannel_logout_uri",
    label: "Back-channel logout URI",
    hint: "Where the application is told that one of its sessions has ended.",
    value: client?.backchannel_logout_uri,
  },
  { name: "scopes", label: "Scopes", type: "lines", value: client?.scopes },
  { name: "audiences", label: "Audiences", type: "lines", value: client?.audiences },
  {
    name: "access_token_ttl",
    label: "Seconds that an access token lasts",
    type: "number",
    hint: "Empty for the node's setting.",
    value: client?.access_token_ttl,
  },
];

export function clients(view) {
  const url = `${view.base}/clients`;
  const then = () => all.reload();
  function showSecret({ client_id: id, client_secret: secret }) {
    then();
    if (secret)
      reveal("Keep this secret now", "It is shown only this once.", { "Client id": id, "Client secret": secret });
  }
  function actions(client) {
    const [own, about] = [url + path`/${client.client_id}`, client.client_id];
    if (client.shared && !view.isSuper) return soft("Only a super operator can change it.");
    return [
      asking("Edit", {
        about,
        title: `Edit ${client.name}`,
        action: "Save",
        fields: fields(client),
        editing: true,
        submit: (body) => call("PATCH", own, body),
        then,
      }),
      view.isSuper &&
        asking("Share", {
          about,
          title: `Share ${client.name}`,
          text: "It gets tokens for these tenants too, for the audiences that are shared with them.",
          action: "Save",
          fields: [tenantsField(client.tenants)],
          editing: true,
          warn: async ({ tenants }) => lossOf(client.name, view.tenant, (await call("GET", own)).tenants, tenants),
          submit: ({ tenants }) => call("PATCH", own, { tenants: tenantsOf(tenants) }),
          then,
        }),
      !client.public &&
        confirming("New secret", {
          about,
          title: `Replace the secret of ${client.name}?`,
          text: "The old one stops working at once. Tokens stay valid.",
          submit: () => call("POST", `${own}/secret`),
          then: showSecret,
        }),
      confirming("Delete", {
        about,
        title: `Delete ${client.name}?`,
        text: `Every token that was issued to it is revoked${client.shared ? ", in every tenant that it serves" : ""}.`,
        submit: () => call("DELETE", own),
        done: "The client was deleted.",
        then,
      }),
    ];
  }
  const all = list({
    label: "Clients",
    url,
    empty: "There are no clients yet. Add one for each application or service that needs tokens.",
    columns: {
      Client: (client) => [
        titled(client.name, code(client.client_id)),
        client.warnings?.map((warning) => h("small", {}, badge("unsafe", "bad"), " ", soft(warning))),
      ],
      Grants: (client) => [
        client.grant_types.map((grant) => badge(grant.split(":").pop())),
        client.public && badge("public", "accent"),
      ],
      Audiences: (client) => words(client.audiences),
      "Shared with": ({ shared, tenants }) => (shared && !tenants ? "other tenants" : sharedWith(tenants)),
    },
    actions,
  });
  // With no scopes named, a client that signs people in gets the usual ones.
  const create = ({ scopes, ...rest }) => call("POST", url, scopes.length ? { scopes, ...rest } : rest);
  const add = asking("Add a client", {
    kind: "solid",
    title: "Add a client",
    fields: fields(),
    submit: create,
    then: showSecret,
  });
  return [heading("Clients", "The applications and services that get tokens.", add), all];
}
