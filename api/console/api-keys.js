// The API keys of a tenant's users and clients.

import { call, path, withQuery } from "./api.js";
import { asking, confirming, reveal } from "./dialog.js";
import { badge, code, heading, none, soft, time, titled } from "./dom.js";
import { search } from "./form.js";
import { USER_HINT, idOf, withPeople } from "./people.js";
import { list } from "./table.js";

const DAY_S = 86_400;

const ownerFields = ({ user_id: user, client_id: client } = {}) => [
  { name: "user_id", label: "User", hint: USER_HINT, value: user },
  { name: "client_id", label: "Or client", hint: "Its id.", value: client },
];

async function ownerOf(view, { user_id: user, client_id: client }) {
  if (user && client) throw new Error("Name either a user or a client, not both.");
  if (user) return { user_id: await idOf(view, user) };
  return client ? { client_id: client } : {};
}

const COLUMNS = {
  Key: ({ id, name }) => titled(name, code(id)),
  Owner: ({ user_id: user, client_id: client, people }) =>
    user ? titled(people.show(user), "user") : titled(code(client), "client"),
  Scope: ({ scope, audience }) => titled(scope || none(), audience.length > 0 && `for ${audience.join(", ")}`),
  Expires: ({ status, expires_at: at }) => titled(time(at), status !== "active" && badge(status, "bad")),
  "Last used": ({ last_used_at: at }) => (at ? time(at) : soft("never")),
};

export function apiKeys(view) {
  const url = `${view.base}/api-keys`;
  const read = withPeople(view.base, (key) => key.user_id);
  const all = list({
    label: "API keys",
    url,
    read: async (page) => read(withQuery(page, await ownerOf(view, view.query))),
    empty: view.query.user_id || view.query.client_id ? "That owner has no API key." : "There are no API keys yet.",
    columns: COLUMNS,
    actions: ({ id, name }) =>
      confirming("Revoke", {
        about: id,
        title: `Revoke ${name}?`,
        text: "It is refused at once, on every node, and so is every token that was delegated from it.",
        submit: () => call("DELETE", url + path`/${id}`),
        done: "The key was revoked.",
        then: () => all.reload(),
      }),
  });
  async function create({ name, scopes, audience, days, ...named }) {
    const owner = await ownerOf(view, named);
    if (!owner.user_id && !owner.client_id) throw new Error("Name the user or the client that the key stands for.");
    const limits = { ...(scopes.length > 0 && { scope: scopes.join(" ") }), ...(audience.length > 0 && { audience }) };
    return call("POST", url, { name, ...owner, ...limits, expires_in: days * DAY_S });
  }
  const add = asking("Create a key", {
    kind: "solid",
    title: "Create an API key",
    fields: [
      { name: "name", label: "Name", required: true, hint: "What it is for." },
      ...ownerFields(view.query),
      { name: "scopes", label: "Scopes", type: "lines", hint: "One on each line. By default, its owner's." },
      { name: "audience", label: "Audiences", type: "lines", hint: "The APIs that take it, in the same way." },
      { name: "days", label: "Days that it lasts", type: "number", required: true, value: 90 },
    ],
    submit: create,
    then: ({ key }) => [all.reload(), reveal("Keep this key now", "It is shown only this once.", { "API key": key })],
  });
  return [
    heading("API keys", "A script sends one in place of an access token. Last use may lag by 15 minutes.", add),
    search(view, ownerFields(), "Find"),
    all,
  ];
}
