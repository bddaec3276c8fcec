// The upstream OpenID providers that a tenant trusts.

import { call, path } from "./api.js";
import { asking, confirming, reveal } from "./dialog.js";
import { badge, button, code, heading, titled } from "./dom.js";
import { list } from "./table.js";

const fields = (provider) => [
  { name: "name", label: "Name", required: true, value: provider?.name },
  !provider && {
    name: "issuer_url",
    label: "Issuer",
    type: "url",
    required: true,
    hint: "The iss of its tokens. It cannot be changed.",
  },
  {
    name: "client_id",
    label: "Client id",
    hint: "Quorate's registration there. Without one, it serves token exchange only.",
    value: provider?.client_id,
  },
  {
    name: "client_secret",
    label: "Client secret",
    type: "password",
    autocomplete: "new-password",
    hint: provider && "Leave it empty to keep it.",
  },
  { name: "default_role", label: "Role of the users that it makes", value: provider?.default_role },
  {
    name: "auto_link",
    label: "Make or link a user at the first sign-in",
    type: "check",
    value: provider?.auto_link ?? true,
  },
  { name: "enabled", label: "Enabled", type: "check", value: provider?.enabled ?? true },
];

const showAddresses = (provider) =>
  reveal(`Addresses for ${provider.name}`, "Register these with the provider.", {
    "Redirect URI": provider.redirect_uri,
    "Post-logout redirect URI": provider.post_logout_redirect_uri,
  });

const cleared = (body) =>
  Object.fromEntries(Object.entries(body).map(([name, value]) => [name, value === "" ? null : value]));

export function providers(view) {
  const url = `${view.base}/providers`;
  const then = () => all.reload();
  function actions(provider) {
    const [own, about] = [url + path`/${provider.id}`, provider.name];
    return [
      button("Addresses", () => showAddresses(provider), { about }),
      asking("Edit", {
        about,
        title: `Edit ${about}`,
        action: "Save",
        fields: fields(provider),
        editing: true,
        submit: (body) => call("PATCH", own, cleared(body)),
        then,
      }),
      confirming("Delete", {
        about,
        title: `Delete ${about}?`,
        text: "Its links go. Users and their sessions stay.",
        submit: () => call("DELETE", own),
        then,
      }),
    ];
  }
  const all = list({
    label: "Providers",
    url,
    empty: "There are no providers, so people sign in with a password.",
    columns: {
      Provider: (provider) => titled(provider.name, code(provider.id)),
      Issuer: (provider) => provider.issuer_url,
      State: ({ enabled }) => (enabled ? badge("enabled", "good") : badge("disabled")),
    },
    actions,
  });
  const add = asking("Add a provider", {
    kind: "solid",
    title: "Add a provider",
    fields: fields(),
    submit: (body) => call("POST", url, body),
    then: (provider) => [then(), showAddresses(provider)],
  });
  return [heading("Providers", "The OpenID providers whose word this tenant takes.", add), all];
}
