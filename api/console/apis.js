// The audiences and issuers that tenants share, for a super operator.

import { call, find, path } from "./api.js";
import { asking, confirming } from "./dialog.js";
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
  /** Sharing replaces the list, so the loss is reckoned from what that is now, and not from the row that was shown. */
  const sharing = (known) => ({
    async warn({ audience = known, tenants }) {
      const now = tenants && (await find(urlOf(audience)));
      return now && lossOf(audience, now.owner, now.tenants, tenants);
    },
    submit: ({ audience = known, tenants, owner }) =>
      call("PUT", urlOf(audience), { tenants: tenantsOf(tenants), owner }),
    then: () => all.reload(),
  });
  const actions = ({ audience, owner, tenants }) => [
    asking("Edit", {
      about: audience,
      title: `Share ${audience}`,
      action: "Save",
      fields: [tenantsField(tenants)],
      editing: true,
      ...sharing(audience),
    }),
    confirming("Stop sharing", {
      about: audience,
      title: `Stop sharing ${audience}?`,
      text: `Every tenant${owner ? ` but ${owner}` : ""} loses its tokens for it at once. None can be revived.`,
      submit: () => call("DELETE", urlOf(audience)),
      then: () => all.reload(),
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
    ...sharing(),
  });
  return [heading("Shared APIs", "The audiences that more tenants than one may get tokens for.", add), all];
}
