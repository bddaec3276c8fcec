// One client in full, and the marks that it has in a list.

import { isBuiltIn, takesAssertions } from "./client-form.js";
import { badge, code, counted, h, none, notice, section, soft, time, titled, words } from "./dom.js";
import { toJson } from "./json.js";
import { overlapNote } from "./secrets.js";
import { pairs, table } from "./table.js";

export const hasSecret = (client) =>
  !isBuiltIn(client) && client.token_endpoint_auth_method?.startsWith("client_secret");

export const certificateOf = (client) =>
  client.tls_client_auth_subject_dn ?? client.tls_client_auth_san_dns ?? client.tls_client_auth_san_uri;

const isLockedOut = (client) => client.token_endpoint_auth_method === "private_key_jwt" && !takesAssertions(client);

export const troublesOf = (client) => [
  !client.enabled && badge("disabled", "bad"),
  isLockedOut(client) && badge("cannot authenticate", "bad"),
  client.logouts?.missed > 0 && badge(`missed ${counted(client.logouts.missed, "logout")}`, "warn"),
];

export const grantsOf = (client) => client.grant_types.map((grant) => badge(grant.split(":").pop()));

/** How it authenticates. */
export const waysOf = (client) => [
  client.public && badge("public", "accent"),
  hasSecret(client) && badge("secret"),
  certificateOf(client) && badge("certificate"),
  Boolean(client.jwks || client.jwks_uri) && badge("keys"),
  client.workload?.length > 0 && badge("workload"),
];

export const demandsOf = (client) => [
  client.dpop_bound_access_tokens && badge("DPoP", "good"),
  client.require_pushed_authorization_requests && badge("PAR", "good"),
];

const lines = (texts) => (texts.length ? texts.map((text) => h("div", {}, code(text))) : none());

/** Nothing if there are none. A stranger's key can have anything for a `kid`. */
function keysOf({ jwks, jwks_uri: uri }) {
  const name = ({ kid, kty }) => `${typeof kid === "string" ? kid : "no kid"} (${kty})`;
  return uri ? code(uri) : jwks && lines(jwks.keys.map(name));
}

const WORKLOADS = {
  label: "Workloads",
  columns: {
    Subject: ({ subject, issuer }) => titled(subject, issuer),
    Claims: ({ claims }) => (claims ? code(toJson(claims)) : none()),
    Audience: ({ audience }) => audience ?? soft("Quorate's issuer"),
    Keys: (workload) => keysOf(workload) ?? soft("by discovery"),
  },
};

const origin = ({ by, used, kept_until: until }) =>
  notice(
    "warn",
    `It registered itself${by === "document" ? " by its metadata document" : ""}, so its name is only its own word. `,
    used ? "Unless someone signs in to it again, it is removed on " : "Nobody has signed in to it. It is removed on ",
    time(until),
    used ? "." : ", unless someone does.",
  );

function logouts({ backchannel_logout_uri: uri, logouts: state }) {
  if (!uri) return none();
  const missed = state?.missed > 0 && badge(`${state.missed} missed`, "warn");
  const waiting = state?.pending ? badge("waiting for delivery", "warn") : badge("none waiting");
  return [h("div", {}, code(uri)), waiting, missed];
}

export function clientDetail(view, client) {
  const required = (holds) => (holds ? "required" : soft("optional"));
  const canHaveKeys = !client.public && !client.self_registered && !isBuiltIn(client);
  const method = certificateOf(client) ?? client.token_endpoint_auth_method;
  const facts = {
    State: [client.enabled && badge("enabled", "good"), troublesOf(client)],
    "Authenticates by": isBuiltIn(client)
      ? none()
      : [waysOf(client), h("small", {}, method), overlapNote(client)],
    "Public keys": keysOf(client) ?? none(),
    Grants: client.grant_types.length ? grantsOf(client) : none(),
    Permissions: words(client.permissions),
    Scopes: words(client.scopes),
    Audiences: words(client.audiences),
    "Own audiences": words(client.own_audiences),
    "Redirect URIs": lines(client.redirect_uris),
    "Back-channel logout": logouts(client),
    DPoP: required(client.dpop_bound_access_tokens),
    "Pushed requests": required(client.require_pushed_authorization_requests),
    "API keys": canHaveKeys ? h("a", { href: view.link("api-keys", { client_id: client.client_id }) }, "List") : none(),
    "Tokens last revoked": time(client.revoked_at),
    Created: time(client.created_at),
  };
  return [
    client.self_registered && origin(client.self_registered),
    client.warnings?.map((warning) => notice("warn", warning)),
    hasSecret(client) && takesAssertions(client) && notice("warn", "Its secret works too, until you end it."),
    pairs("Fields", Object.entries(facts)),
    client.workload?.length > 0 && [
      section("Workloads"),
      h("section", { class: "list" }, table(WORKLOADS, client.workload)),
    ],
  ];
}
