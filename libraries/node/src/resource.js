// The service as a protected resource (RFC 9728): the document that tells a client where to sign in.
import { ALGORITHMS, withoutQuery } from "./dpop.js";
import { expect, expectOnly, expectScope, expectUrl } from "./expect.js";

/** @import { Options } from "../types/index.js" */
/** @import { Reply } from "./guard.js" */
/** @typedef {NonNullable<ReturnType<typeof resourceFrom>>} Resource */

const WELL_KNOWN = "/.well-known/oauth-protected-resource";
const ANY_ORIGIN = { "access-control-allow-origin": "*" };
const PREFLIGHT = { ...ANY_ORIGIN, "access-control-allow-methods": "GET, HEAD", "access-control-allow-headers": "*" };
const DOCUMENT = { ...ANY_ORIGIN, "content-type": "application/json", "cache-control": "max-age=300" };

/** @param {Options} options */
export function resourceFrom({ protectedResource, audience = "", issuer: expectedIssuer }) {
  if (protectedResource === undefined) return undefined;
  expectOnly(protectedResource, "protectedResource", ["issuer", "scopes"]);
  const { issuer = expectedIssuer ?? "", scopes = [] } = protectedResource;
  expectUrl(issuer, "protectedResource.issuer");
  expect(Array.isArray(scopes), "protectedResource.scopes must be an array");
  scopes.forEach(expectScope);
  const { origin, pathname } = expectUrl(audience, "with protectedResource, audience");
  // §3.1
  const metadataPath = WELL_KNOWN + (pathname === "/" ? "" : pathname);
  const metadata = Object.freeze({
    resource: audience,
    authorization_servers: Object.freeze([issuer]),
    ...(scopes.length > 0 && { scopes_supported: Object.freeze([...scopes]) }),
    bearer_methods_supported: Object.freeze(["header"]),
    dpop_signing_alg_values_supported: Object.freeze([...ALGORITHMS]),
  });
  return { metadata, metadataPath, metadataUrl: origin + metadataPath, scopes: metadata.scopes_supported ?? [] };
}

/**
 * @param {Resource} resource
 * @param {string} method
 * @param {string} target
 * @returns {Reply | undefined} Nothing, unless the request is for the document.
 */
export function metadataReply({ metadata, metadataPath }, method, target) {
  if (!target.startsWith(metadataPath) || withoutQuery(target) !== metadataPath) return undefined;
  if (method === "OPTIONS") return { status: 204, headers: PREFLIGHT, body: "" };
  if (method === "GET" || method === "HEAD") return { status: 200, headers: DOCUMENT, body: JSON.stringify(metadata) };
  return { status: 405, headers: { allow: "GET, HEAD, OPTIONS" }, body: "" };
}
