// The headers that tell a refused caller what to do next: RFC 6750 §3, RFC 9449 §7.1 and §9, and RFC 9728 §5.1.
import { ALGORITHMS, PROOF_ERRORS } from "./dpop.js";

/** @import { Resource } from "./resource.js" */

/**
 * @typedef {object} Circumstances Each value is safe between double quotes.
 * @property {boolean} [withProof] The caller used the scheme DPoP.
 * @property {Resource | undefined} [resource]
 * @property {string | undefined} [nonce]
 * @property {string | undefined} [scope] One that the token lacks.
 */

/**
 * @param {string} code
 * @param {Circumstances} circumstances
 * @returns {Record<string, string>}
 */
export function rejectionHeaders(code, { withProof, resource, nonce } = {}) {
  const isOfProof = PROOF_ERRORS.includes(code);
  const error = isOfProof ? code : code === "missing_token" ? undefined : "invalid_token";
  const headers = challenge(withProof || isOfProof, error, resource?.scopes ?? [], resource);
  return nonce === undefined ? headers : { ...headers, "dpop-nonce": nonce, "cache-control": "no-store" };
}

/**
 * A denial by a policy names no error, since `insufficient_scope` would send the user to sign in again in vain.
 * @param {Circumstances} circumstances
 * @returns {Record<string, string>}
 */
export function denialHeaders({ withProof, resource, scope }) {
  if (scope === undefined) return resource === undefined ? {} : challenge(withProof, undefined, [], resource);
  // All that the next token needs, since a client may ask for exactly these.
  return challenge(withProof, "insufficient_scope", [...new Set([...(resource?.scopes ?? []), scope])], resource);
}

/**
 * @param {boolean | undefined} isDpop
 * @param {string | undefined} error
 * @param {readonly string[]} scopes
 * @param {Resource | undefined} resource
 */
function challenge(isDpop, error, scopes, resource) {
  const scope = scopes.join(" ") || undefined;
  const algs = isDpop ? ALGORITHMS.join(" ") : undefined;
  const parameters = Object.entries({ error, algs, resource_metadata: resource?.metadataUrl, scope })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => ` ${name}="${value}"`);
  return { "www-authenticate": (isDpop ? "DPoP" : "Bearer") + parameters.join(",") };
}
