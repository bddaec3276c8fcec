// A tenant's users.

import { call, path, withQuery } from "./api.js";
import { asking, confirming } from "./dialog.js";
import { badge, h, heading, titled, whole, words } from "./dom.js";
import { search } from "./form.js";
import { list } from "./table.js";

const fields = (user) => [
  {
    name: "email",
    label: "Address",
    required: !user,
    hint: user && "A new address is not verified, until you edit again and say so.",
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

export function users(view) {
  const url = `${view.base}/users`;
  const then = () => all.reload();
  function actions(user) {
    const [own, about] = [url + path`/${user.id}`, user.email || String(user.id)];
    const act = (make, verb, text, method, rest) =>
      make(verb, { about, title: `${verb}: ${about}?`, text, submit: () => call(method, own + rest), then });
    const isSelf = view.who.me?.user?.id === user.id;
    return [
      asking("Edit", {
        about,
        title: `Edit ${about}`,
        action: "Save",
        fields: fields(user),
        editing: true,
        submit: (body) => call("PATCH", own, body),
        then,
      }),
      user.otp &&
        act(confirming, "Reset authenticator", "They can then sign in with the password alone.", "DELETE", "/otp"),
      user.locked && act(asking, "Unlock", "They can sign in again.", "POST", "/unlock"),
      !user.locked && !isSelf && act(confirming, "Lock", "Their sessions end at once, on every node.", "POST", "/lock"),
      !isSelf &&
        act(confirming, "Delete", "Their sessions end and their policies go. This cannot be undone.", "DELETE", ""),
    ];
  }
  const all = list({
    label: "Users",
    url: withQuery(url, { email: view.query.email }),
    empty: view.query.email ? "No user has that address." : "There are no users yet.",
    columns: {
      User: (user) => titled(user.name || user.username || user.email, user.email),
      Roles: (user) => words(user.roles),
      Groups: (user) => words(user.groups),
      State: (user) => [
        user.locked ? badge("locked", "bad") : badge("active", "good"),
        !user.email_verified && badge("unverified"),
        user.otp && badge("authenticator", "accent"),
      ],
      See: ({ id }) =>
        whole(
          h("a", { href: view.link("sessions", { subject: String(id) }) }, "Sessions"),
          " · ",
          h("a", { href: view.link("policies", { user: String(id) }) }, "Policies"),
        ),
    },
    actions,
  });
  const add = asking("Add a user", {
    kind: "solid",
    title: "Add a user",
    fields: fields(),
    submit: (body) => call("POST", url, body),
    then,
  });
  return [
    heading("Users", "The people who sign in to this tenant.", add),
    search(view, [{ name: "email", label: "Address" }], "Find"),
    all,
  ];
}

/** The id of a user who is named by id or by address. */
export async function idOf(view, name) {
  if (!name.includes("@")) return name;
  const { items } = await call("GET", withQuery(`${view.base}/users`, { email: name }));
  return String(items[0]?.id ?? name);
}
