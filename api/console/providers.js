// The upstream providers that a tenant trusts.

import { call, path } from "./api.js";
import { ask, asking, confirming, editing, reveal } from "./dialog.js";
import { badge, button, code, h, heading, titled } from "./dom.js";
import { links } from "./links.js";
import { list } from "./table.js";

const PRESETS = ["apple", "cognito", "entra", "github", "gitlab", "google", "keycloak", "okta"];

/** What a preset needs beside an id and a secret. */
const particular = (preset, provider) =>
  ({
    apple: [
      { name: "team_id", label: "Team id", required: true, value: provider?.team_id },
      { name: "key_id", label: "Key id", required: true, value: provider?.key_id },
      {
        name: "private_key",
        label: "Private key",
        type: "long",
        required: !provider,
        hint: provider ? "Leave it empty to keep it." : "The text of the .p8 file.",
      },
    ],
    entra: [
      {
        name: "directories",
        label: "Directories",
        type: "lines",
        hint: "The id of each whose people may sign in, one a line.",
        value: provider?.directories,
      },
    ],
  })[preset] ?? [];

const fields = (preset, provider) => [
  { name: "name", label: "Name", required: Boolean(provider) || !preset, value: provider?.name },
  !provider && {
    name: "issuer_url",
    label: "Issuer",
    type: "url",
    required: !preset || ["cognito", "keycloak", "okta"].includes(preset),
    hint: preset ? "The URL of your own instance, if you have one." : "The iss of its tokens. It cannot be changed.",
  },
  {
    name: "client_id",
    label: "Client id",
    hint: "Quorate's registration there. Without one, it serves token exchange only.",
    value: provider?.client_id,
  },
  preset !== "apple" && {
    name: "client_secret",
    label: "Client secret",
    type: "password",
    autocomplete: "new-password",
    hint: provider && "Leave it empty to keep it.",
  },
  ...particular(preset, provider),
  {
    name: "required_claims",
    label: "Required claims",
    type: "json",
    hint: 'Admits only people who have one of the values, such as {"hd": ["example.com"]}.',
    value: provider?.required_claims,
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
  if (view.query.links) return links(view);
  const url = `${view.base}/providers`;
  const then = () => all.reload();
  function actions(provider) {
    const [own, about] = [url + path`/${provider.id}`, provider.name];
    return [
      button("Addresses", () => showAddresses(provider), { about }),
      editing("Edit", {
        about,
        title: `Edit ${about}`,
        url: own,
        record: provider,
        fields: (now) => fields(now.preset, now),
        request: cleared,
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
      See: ({ id }) => h("a", { href: view.link("providers", { links: id }) }, "Links"),
    },
    actions,
  });
  const adding = (preset) => ({
    title: preset ? `Add the provider ${preset}` : "Add a provider",
    fields: fields(preset),
    submit: (body) => call("POST", url, { ...body, ...(preset && { preset }) }),
    then: (provider) => [then(), showAddresses(provider)],
  });
  const choose = asking("Use a preset", {
    title: "Use a preset",
    action: "Continue",
    fields: [{ name: "preset", label: "Provider", type: "select", options: PRESETS }],
    submit: ({ preset }) => preset,
    then: (preset) => ask({ action: "Add", ...adding(preset) }),
  });
  const add = asking("Add a provider", { kind: "solid", ...adding() });
  return [heading("Providers", "The providers whose word this tenant takes.", choose, add), all];
}
