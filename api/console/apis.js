// The audiences and issuers that tenants share, for a super operator.

import { call, find, path } from "./api.js";
import { asking, confirming, editing } from "./dialog.js";
import { heading, soft, time, titled } from "./dom.js";
import { lossOf, sharedWith, tenantsField, tenantsOf } from "./sharing.js";
import { list } from "./table.js";

const URL = "v1/apis";
const OWNER = {
  name: "owner",
  label: "Owner",
  hint: "A service that names no tenant admits only this one. If empty, whoever has the name, or else default.",
};

const urlOf = (audience) => URL + path`/${audience}`;

export function apis() {
  const then = () => all.reload();
  const actions = (api) => [
    editing("Edit", {
      about: api.audience,
      title: `Share ${api.audience}`,
      method: "PUT",
      url: urlOf(api.audience),
      record: api,
      fields: (now) => [tenantsField(now.tenants)],
      warn: ({ tenants }, now) => lossOf(now.audience, now.owner, now.tenants, tenants),
      request: ({ tenants }) => ({ tenants: tenantsOf(tenants) }),
      then,
    }),
    confirming("Stop sharing", {
      about: api.audience,
      title: `Stop sharing ${api.audience}?`,
      text: `Every tenant${api.owner ? ` but ${api.owner}` : ""} loses its tokens for it at once. None can be revived.`,
      submit: () => call("DELETE", urlOf(api.audience)),
      then,
    }),
  ];
  const all = list({
    label: "Shared APIs",
    url: URL,
    empty: "No API is shared, so each audience belongs to one tenant.",
    columns: {
      Audience: (api) => titled(api.audience),
      Owner: (api) => api.owner ?? soft("deleted"),
      "Shared with": (api) => sharedWith(api.tenants),
      Changed: (api) => time(api.updated_at),
    },
    actions,
  });
  const add = asking("Share an API", {
    kind: "solid",
    title: "Share an API",
    fields: [
      { name: "audience", label: "Audience", required: true, hint: "Or the iss of a token profile." },
      { ...tenantsField(), required: true },
      OWNER,
    ],
    // If it is shared already, this replaces the list.
    async warn({ audience, tenants }) {
      const now = await find(urlOf(audience));
      return now && lossOf(audience, now.owner, now.tenants, tenants);
    },
    submit: ({ audience, tenants, owner }) => call("PUT", urlOf(audience), { tenants: tenantsOf(tenants), owner }),
    then,
  });
  return [heading("Shared APIs", "The audiences that more tenants than one may get tokens for.", add), all];
}
