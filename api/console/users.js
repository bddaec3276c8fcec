// A tenant's users.

import { call, path, withQuery } from "./api.js";
import { asking, confirming, editing } from "./dialog.js";
import { badge, code, counted, h, heading, titled, whole, words } from "./dom.js";
import { search } from "./form.js";
import { nameOf } from "./people.js";
import { list } from "./table.js";

const fields = (user) => [
  {
    name: "email",
    label: "Address",
    required: !user,
    hint: user && "A new address is unverified until you edit again and say so. First end sessions under the old one.",
    value: user?.email,
  },
  { name: "name", label: "Name", value: user?.name },
  { name: "username", label: "Username", value: user?.username },
  {
    name: "password",
    label: "Password",
    type: "password",
    autocomplete: "new-password",
    hint: user && "Setting one ends all of their sessions.",
  },
  {
    name: "roles",
    label: "Roles",
    type: "lines",
    hint: "One on each line. With admin, they manage this tenant.",
    value: user?.roles,
  },
  { name: "groups", label: "Groups", type: "lines", value: user?.groups },
  {
    name: "attributes",
    label: "Attributes",
    type: "json",
    hint: 'JSON, such as {"department": "finance"}. A client can map them to claims.',
    value: user?.attributes,
  },
  { name: "email_verified", label: "The address is verified", type: "check", value: user?.email_verified },
];

/** A search of very many users can run out of time before it has found one. It then goes on from there. */
async function firstFound(url, signal) {
  const [route, query] = url.split("?");
  const filters = Object.fromEntries(new URLSearchParams(query));
  let page = await call("GET", url);
  while (!page.items.length && page.next && !signal.aborted)
    page = await call("GET", withQuery(route, { ...filters, cursor: page.next }));
  return page;
}

function who(user) {
  const title = user.name || nameOf(user);
  return [titled(title), [user.email, user.username].map((name) => name && name !== title && h("small", {}, name))];
}

const state = (user) => [
  user.locked ? badge("locked", "bad") : badge("active", "good"),
  user.email_unproven ? badge("unproven", "warn") : !user.email_verified && badge("unverified"),
  user.otp && badge("authenticator", "accent"),
  user.passkeys > 0 && badge(counted(user.passkeys, "passkey"), "accent"),
  user.password !== "argon2id" && h("small", {}, user.password ? "imported password" : "no password"),
];

function related(view, user) {
  const name = user.email || String(user.id);
  const link = (label, page, query) =>
    h("a", { href: view.link(page, query), "aria-label": `${label} of ${nameOf(user)}` }, label);
  return [
    whole(link("Sessions", "sessions", { subject: name }), " · ", link("Policies", "policies", { user: name })),
    h("br"),
    whole(link("API keys", "api-keys", { user_id: name }), " · ", link("Audit", "audit", { subject: name })),
  ];
}

export function users(view) {
  const url = `${view.base}/users`;
  const then = () => all.reload();
  function actions(user) {
    const [own, about] = [url + path`/${user.id}`, nameOf(user)];
    const act = (make, verb, text, method, rest) =>
      make(verb, { about, title: `${verb}: ${about}?`, text, submit: () => call(method, own + rest), then });
    const isSelf = view.who.me?.user?.id === user.id;
    const ending = "Their sessions and API keys end at once, on every node";
    return [
      editing("Edit", {
        about,
        title: `Edit ${about}`,
        text: ["Id ", code(user.id)],
        url: own,
        record: user,
        fields,
        then,
      }),
      user.otp &&
        act(confirming, "Reset authenticator", "Its codes and their recovery codes stop working.", "DELETE", "/otp"),
      user.passkeys > 0 && act(confirming, "Remove passkeys", "None of them signs in any more.", "DELETE", "/passkeys"),
      user.locked && act(asking, "Unlock", "They can sign in again.", "POST", "/unlock"),
      !user.locked && !isSelf && act(confirming, "Lock", `${ending}.`, "POST", "/lock"),
      !isSelf && act(confirming, "Delete", `${ending}, and their policies go. This cannot be undone.`, "DELETE", ""),
    ];
  }
  const all = list({
    label: "Users",
    url: withQuery(url, { search: view.query.search }),
    read: (page) => firstFound(page, view.signal),
    empty: view.query.search ? "No user has that in their name, username or address." : "There are no users yet.",
    columns: {
      User: who,
      Roles: (user) => words(user.roles),
      Groups: (user) => words(user.groups),
      State: state,
      See: (user) => related(view, user),
    },
    actions,
  });
  const add = asking("Add a user", {
    kind: "solid",
    title: "Add a user",
    text: ["To bring in many from a file, with their passwords, use ", code("quorate users import"), "."],
    fields: fields(),
    submit: (body) => call("POST", url, body),
    then,
  });
  return [
    heading("Users", "The people who sign in to this tenant.", add),
    search(view, [{ name: "search", label: "Name or address", hint: "A part of one is enough." }], "Find"),
    all,
  ];
}
