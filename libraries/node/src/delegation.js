// Who stands behind a token, as its claims tell. Only Quorate can write the claims that are read here.

/** @import { Claims } from "../types/index.js" */

/**
 * `act` nests the delegates, latest first (RFC 8693 §4.1), and within them an impersonator. Only the number of the
 * token's ancestors says where the delegates end.
 * @param {Claims} claims
 */
export function actingIn(claims) {
  const names = [];
  for (let act = claims.act; typeof act?.sub === "string"; act = act.act) names.push(act.sub);
  const delegates = ancestorsOf(claims).length;
  return { actors: names.slice(0, delegates), impersonator: names.at(delegates) };
}

/**
 * Of the key itself, or of the one at the root of a delegation: the only kind of ancestor that no `kid` signed.
 * @param {Claims} claims
 */
export function apiKeyIdIn(claims) {
  if (claims.token_type === "api_key") return claims.jti;
  const root = ancestorsOf(claims).at(0);
  return root?.kid === undefined ? root?.jti : undefined;
}

/**
 * @param {Claims} claims
 * @returns {{ jti: string, kid?: string }[]} Oldest first.
 */
const ancestorsOf = ({ quorate_chain: chain }) => (Array.isArray(chain) ? chain : []);
