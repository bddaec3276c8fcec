// What can be done to a client, from the list and from its own page.

import { call, callIfMatch, path } from "./api.js";
import { certificateOf, hasSecret } from "./client-detail.js";
import { clientFields, clientRequest, followsDocument, isBuiltIn, lockOutOf, takesAssertions } from "./client-form.js";
import { asking, confirming, editing, reveal } from "./dialog.js";
import { soft, time } from "./dom.js";
import { OVERLAP, overlapOf } from "./secrets.js";
import { lossOf, tenantsField, tenantsOf } from "./sharing.js";

export const urlOf = (view, id) => view.base + path`/clients/${id}`;

export function showSecret({ client_id: id, client_secret: secret }) {
  if (secret)
    reveal("Keep this secret now", "It is shown only this once.", { "Client id": id, "Client secret": secret });
}

function edits(view, client, then) {
  const shared = { about: client.client_id, url: urlOf(view, client.client_id), record: client, then };
  return [
    editing("Edit", {
      ...shared,
      title: `Edit ${client.name}`,
      text: followsDocument(client) && "Its metadata document decides the rest.",
      fields: clientFields,
      warn: (values, now) => lockOutOf(now, clientRequest(values, now)),
      request: clientRequest,
    }),
    view.isSuper &&
      !client.self_registered &&
      !isBuiltIn(client) &&
      editing("Share", {
        ...shared,
        title: `Share ${client.name}`,
        text: "It gets tokens for these tenants too, for the audiences that are shared with them.",
        fields: (now) => [tenantsField(now.tenants)],
        warn: ({ tenants }, now) => lossOf(now.name, view.tenant, now.tenants, tenants),
        request: ({ tenants }) => ({ tenants: tenantsOf(tenants) }),
      }),
  ];
}

/** What each of these ends depends on how the client authenticates, so it is done only to the client as it is shown. */
function secrets(url, client, then, inFull) {
  if (client.public || followsDocument(client)) return null;
  const { client_id: about, name, etag, previous_secret_last_used_at: usedAt } = client;
  const change = (method, rest, body) => callIfMatch(etag, method, url + rest, body, url);
  const giving = (label, options) =>
    confirming(label, {
      ...options,
      about,
      submit: (values) => change("POST", "/secret", overlapOf(values)),
      then: (changed) => [then(), showSecret(changed)],
    });
  if (certificateOf(client))
    return (
      inFull &&
      giving("Use a secret instead", {
        title: `Take the certificate from ${name}?`,
        text: "A client cannot have both. Its certificate stops working at once, and it gets a secret.",
      })
    );
  if (!hasSecret(client))
    return giving("New secret", {
      title: `Give ${name} a secret?`,
      text: "It has none now. The secret will work beside any keys and workloads.",
    });
  return [
    giving("New secret", { title: `Replace the secret of ${name}?`, text: "Tokens stay valid.", fields: [OVERLAP] }),
    client.previous_secret_expires_at &&
      confirming("End old secret", {
        about,
        title: `End the old secret of ${name} now?`,
        text: usedAt ? ["It was last used on ", time(usedAt), "."] : "No use is recorded since it was replaced.",
        submit: () => change("DELETE", "/previous-secret"),
        done: "The old secret has ended.",
        then,
      }),
    takesAssertions(client) &&
      confirming("End secret", {
        about,
        title: `End the secret of ${name}?`,
        text: "It stops working at once, and only its keys and workloads authenticate the client. Tokens stay valid.",
        submit: () => change("PATCH", "", { token_endpoint_auth_method: "private_key_jwt" }),
        done: "The secret has ended.",
        then,
      }),
  ];
}

/** `then` follows a change. The client's own page, which has room for more, also gives what follows a deletion. */
export function actions(view, client, then, gone) {
  const [url, about, inFull] = [urlOf(view, client.client_id), client.client_id, Boolean(gone)];
  if (client.shared && !view.isSuper) return soft("Only a super operator can change it.");
  if (isBuiltIn(client)) return edits(view, client, then);
  const everywhere = client.shared ? ", in every tenant that it serves" : "";
  const act = (make, verb, text, submit, rest) =>
    make(verb, { about, title: `${verb} ${client.name}?`, text, submit, then, ...rest });
  const enabling = (enabled) => () => call("PATCH", url, { enabled });
  const ending = `Its tokens, sessions and API keys end at once${everywhere}.`;
  return [
    edits(view, client, then),
    secrets(url, client, then, inFull),
    inFull &&
      act(confirming, "Revoke tokens", `${ending} It can get new ones.`, () => call("POST", `${url}/revoke`), {
        title: `Revoke every token of ${client.name}?`,
        done: "Its tokens were revoked.",
      }),
    client.enabled
      ? act(confirming, "Disable", `${ending} It is refused until you enable it.`, enabling(false))
      : act(asking, "Enable", "It can get tokens again. None is revived.", enabling(true)),
    act(
      confirming,
      "Delete",
      [ending, client.self_registered && " It can register again for as long as the tenant lets clients do so."],
      () => call("DELETE", url),
      { done: "The client was deleted.", then: gone ?? then },
    ),
  ];
}
