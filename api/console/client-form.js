// The form for a client's fields, and what it means to a node.

import { fromJson, toJson } from "./json.js";

const DEVICE_GRANT = "urn:ietf:params:oauth:grant-type:device_code";
const BY_CONSENT = ["authorization_code", "refresh_token", DEVICE_GRANT];
const GRANTS = ["client_credentials", ...BY_CONSENT, "urn:ietf:params:oauth:grant-type:token-exchange"];
const PERMISSIONS = ["sessions", "lease", "delegate", "register"];
// RFC 7518 §6
const PRIVATE_MEMBERS = ["d", "p", "q", "dp", "dq", "qi", "oth", "k"];

export const takesAssertions = (client) => Boolean(client.jwks || client.jwks_uri || client.workload?.length);

export const isBuiltIn = (client) => client?.client_id.startsWith("quorate:");

/** At its next sign-in, its metadata document would undo a change to whatever the document says. */
export const followsDocument = (client) => client?.self_registered?.by === "document";

/** Whatever the client has is offered too, so that ticking one box does not drop another. */
const checks = (name, label, options, value = []) => ({
  name,
  label,
  type: "checks",
  options: [...new Set([...options, ...value])],
  value,
});

const assertions = (client) => ({
  group: "Keys and workloads, instead of a secret",
  open: client && takesAssertions(client),
  fields: [
    { name: "jwks_uri", label: "JWKS URL", hint: "Where it publishes its public keys.", value: client?.jwks_uri },
    {
      name: "jwks",
      label: "Public keys",
      type: "long",
      rows: client?.jwks ? 8 : 2,
      hint: "Or the keys themselves, as a JWK Set or one JWK.",
      value: client?.jwks && toJson(client.jwks, 2),
    },
    !client?.self_registered && {
      name: "workload",
      label: "Workloads",
      type: "long",
      rows: client?.workload?.length ? 8 : 2,
      hint: `Outside tokens that authenticate it, in JSON: [{"issuer": "https://gitlab.com", "subject":
        "project_path:acme/*"}]. Each may also have claims, audience, and jwks or jwks_uri.`,
      value: client?.workload?.length ? toJson(client.workload, 2) : "",
    },
  ],
});

function demands(client) {
  const fields = [
    ["dpop_bound_access_tokens", "It must use DPoP"],
    ["require_pushed_authorization_requests", "It must push its authorization requests"],
  ].map(([name, label]) => ({ name, label, type: "check", value: client?.[name] }));
  return { group: "DPoP and pushed requests", open: fields.some((field) => field.value), fields };
}

const descriptive = (client) => [
  { name: "name", label: "Name", required: true, value: client?.name },
  !client && { name: "client_id", label: "Id", hint: "It is generated if you leave it empty." },
  checks(
    "grant_types",
    "Grants",
    client?.self_registered ? BY_CONSENT : GRANTS,
    client?.grant_types ?? ["client_credentials"],
  ),
  !client?.self_registered && {
    ...checks("permissions", "Permissions", PERMISSIONS, client?.permissions),
    hint: `Only a super operator can give lease, which lets a service answer from its own memory. With delegate and
      token-exchange, it trades a caller's token for one to the next API. With register, its tokens register clients.`,
  },
  !client && { name: "public", label: "It is a browser or native app, with no secret", type: "check" },
  {
    name: "redirect_uris",
    label: "Redirect URIs",
    type: "lines",
    hint: "One on each line, here and below.",
    value: client?.redirect_uris,
  },
  {
    name: "backchannel_logout_uri",
    label: "Back-channel logout URI",
    hint: "Where the application is told that one of its sessions has ended.",
    value: client?.backchannel_logout_uri,
  },
];

const ownAudiences = (client) => ({
  name: "own_audiences",
  label: "Own audiences",
  type: "lines",
  hint: "Those of its audiences under which it is itself called. It may delegate their tokens.",
  value: client?.own_audiences,
});

/** For a new client, without `client`. */
export function clientFields(client) {
  const isOurs = !followsDocument(client) && !isBuiltIn(client);
  const canSign = !client?.public && client?.token_endpoint_auth_method !== "tls_client_auth";
  return [
    ...(isOurs ? descriptive(client) : []),
    { name: "scopes", label: "Scopes", type: "lines", value: client?.scopes },
    { name: "audiences", label: "Audiences", type: "lines", value: client?.audiences },
    isOurs && !client?.self_registered && ownAudiences(client),
    {
      name: "access_token_ttl",
      label: "Seconds that an access token lasts",
      type: "number",
      hint: "Empty for the node's setting.",
      value: client?.access_token_ttl,
    },
    {
      name: "refresh_token_ttl",
      label: "Seconds that an unused refresh token lasts",
      type: "number",
      hint: "Empty for the node's setting.",
      value: client?.refresh_token_ttl,
    },
    isOurs && canSign && assertions(client),
    isOurs && demands(client),
  ];
}

const hasPrivateKey = (value) =>
  value instanceof Object &&
  (("kty" in value && PRIVATE_MEMBERS.some((name) => name in value)) || Object.values(value).some(hasPrivateKey));

/** The list that the text is or has as `member`, or else its one object. A private key is neither sent nor quoted. */
function listIn(text, member, label, needed) {
  let value;
  try {
    value = fromJson(text);
  } catch {
    // The browser's message would quote the text.
  }
  if (text.includes("PRIVATE KEY-----") || hasPrivateKey(value))
    throw new Error(`${label}: this holds a private key. Give only the public key. Nothing was sent.`);
  const items = Array.isArray(value) ? value : [value?.[member] ?? value].flat();
  if (!items.every((item) => needed.every((name) => item?.[name])))
    throw new Error(`${label} must be JSON, in which each has ${needed.map((name) => `"${name}"`).join(" and ")}.`);
  return items;
}

/** The request for the form's `values`. It has no field that they lack. */
export function clientRequest(values, client) {
  const { jwks, jwks_uri: uri, workload, ...request } = values;
  if (jwks !== undefined) request.jwks = jwks ? { keys: listIn(jwks, "keys", "Public keys", ["kty"]) } : null;
  if (workload !== undefined)
    request.workload = workload ? listIn(workload, "workload", "Workloads", ["issuer", "subject"]) : [];
  if (uri !== undefined) request.jwks_uri = uri.trim() || null;
  if (request.jwks_uri && !URL.canParse(request.jwks_uri)) throw new Error("JWKS URL must be a URL.");
  const after = { ...client, ...request };
  if (after.jwks && after.jwks_uri) throw new Error("Give either a JWKS URL or public keys, and empty the other.");
  return request;
}

/** The warning for `ask`, if the client would be left with no way to authenticate. */
export const lockOutOf = (client, request) =>
  client.token_endpoint_auth_method === "private_key_jwt" &&
  takesAssertions(client) &&
  !takesAssertions({ ...client, ...request }) && {
    title: `Lock ${client.name} out?`,
    text: "It has no secret, so it cannot authenticate until it gets one, or keys or a workload.",
    action: "Lock it out",
  };
