// Which of a provider's people are which users.

import { call, path } from "./api.js";
import { asking, confirming } from "./dialog.js";
import { badge, code, h, heading, time, titled, words } from "./dom.js";
import { USER_HINT, idOf, withPeople } from "./people.js";
import { list } from "./table.js";

/** The page of the provider in `view.query.links`. */
export function links(view) {
  const provider = view.query.links;
  const url = view.base + path`/providers/${provider}/links`;
  const then = () => all.reload();
  const all = list({
    label: "Links",
    url,
    read: withPeople(view.base, (link) => link.user_id),
    empty: "Nobody is linked to this provider yet.",
    columns: {
      User: ({ user_id: id, people }) => titled(people.show(id)),
      Subject: ({ subject, email }) => titled(code(subject), email),
      Groups: ({ groups, groups_omitted: omitted }) => [words(groups), omitted && badge("some left out", "warn")],
      Linked: (link) => time(link.created_at),
    },
    actions: ({ subject, user_id: id, people }) =>
      confirming("Unlink", {
        about: people.name(id),
        title: `Unlink ${people.name(id)}?`,
        text: "They lose the provider's groups. If it links people at their first sign-in, it may link them again.",
        submit: () => call("DELETE", url + path`/${subject}`),
        then,
      }),
  });
  const add = asking("Link a user", {
    kind: "solid",
    title: "Link a user",
    text: "Whoever the provider knows by this subject then signs in as the user.",
    fields: [
      { name: "user", label: "User", required: true, hint: USER_HINT },
      { name: "subject", label: "Subject", required: true, hint: "The sub of the provider's tokens." },
    ],
    submit: async ({ user, subject }) => call("POST", url, { user_id: await idOf(view, user), subject }),
    then,
  });
  const back = h("a", { href: view.link("providers", {}) }, "All providers");
  return [heading(`Links of ${provider}`, ["Who signs in through this provider. ", back], add), all];
}
