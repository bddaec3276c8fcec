// DPoP (RFC 9449). A node checks the proof; this says which request it must be for.
import { expect, expectOnly } from "./expect.js";

/** @import { Dpop } from "../types/index.js" */

export const ALGORITHMS = "ES256 ES384 ES512 EdDSA Ed25519 PS256 PS384 PS512 RS256 RS384 RS512".split(" ");
export const PROOF_ERRORS = ["invalid_dpop_proof", "use_dpop_nonce"];

/** @typedef {{ proof: string, method: string, url: string }} Proof */

// A node resolves these and a router does not, so a proof for one route would open another.
const AMBIGUOUS_PATH = /\/(?:\.|%2e){1,2}(?:\/|$)|\\/i;

/**
 * @param {Dpop} dpop
 * @returns {Proof}
 */
export function proofFrom(dpop) {
  expectOnly(dpop, "dpop", ["proof", "method", "url"]);
  const { method, url } = dpop;
  const proof = Array.isArray(dpop.proof) ? dpop.proof.join(",") : (dpop.proof ?? "");
  expect(typeof proof === "string", "dpop.proof must be the value of the request's DPoP header");
  expect(typeof method === "string" && typeof url === "string", "dpop.method and dpop.url must be strings");
  return { proof, method, url: withoutQuery(url) };
}

/**
 * The URL that a request's proof must name, if it has just one.
 * @param {string} publicUrl
 * @param {string} target As in the request's first line.
 */
export function urlOf(publicUrl, target) {
  const path = withoutQuery(target);
  return path.startsWith("/") && !AMBIGUOUS_PATH.test(path) ? publicUrl + path : undefined;
}

/**
 * No proof covers a query, which may hold what a node need not see.
 * @param {string} url
 */
export const withoutQuery = (url) => url.split(/[?#]/, 1)[0];
