// What is asked of a node, and the key under which its answer is kept.
import { expect, expectOnly } from "./expect.js";

/** @import { Conditions } from "../types/index.js" */
/** @import { Proof } from "./dpop.js" */
/** @import { Settings } from "./settings.js" */

/**
 * @typedef {object} Question
 * @property {string} token
 * @property {string | undefined} thumbprint
 * @property {Proof | undefined} proof The answer is then for this request alone.
 * @property {string | undefined} provenKey The thumbprint of the key whose proof a node took from this same caller.
 * @property {string | undefined} correlationId
 * @property {string | undefined} check The permission, role or group, as JSON. Without one, it is a validation.
 */

// Far above a node's default limit.
const MAX_TOKEN_LENGTH = 64 * 1024;

/**
 * @param {string} resource
 * @param {string} action
 * @param {Conditions} conditions
 */
export function permissionCheck(resource, action, conditions = {}) {
  expectOnly(conditions, "the conditions", ["category", "context"]);
  const { category, context } = conditions;
  expect(typeof resource === "string" && typeof action === "string", "a resource and an action must be strings");
  expect(category === undefined || typeof category === "string", "a category must be a string");
  expect(context === undefined || isContext(context), "a context must be an object of strings, numbers and booleans");
  return JSON.stringify({ resource, action, category, context });
}

/** @param {string} role */
export function roleCheck(role) {
  expect(typeof role === "string", "a role must be a string");
  return JSON.stringify({ role });
}

/** @param {string} group */
export function groupCheck(group) {
  expect(typeof group === "string", "a group must be a string");
  return JSON.stringify({ group });
}

/**
 * Whether it is safe in a frame and in a header. Nothing else can be a token.
 * @param {string} token
 */
export const isSendable = (token) => token.length <= MAX_TOKEN_LENGTH && /^[ -~]+$/.test(token);

/**
 * For a question without a proof. No two share a key, provided that no token begins with a newline and no thumbprint
 * has one. The usual question is its own key, which saves copying it.
 * @param {Question} question
 */
export function keyOf({ token, thumbprint, provenKey, check }) {
  if (thumbprint === undefined && provenKey === undefined && check === undefined) return token;
  return `\n${thumbprint ?? ""}\n${provenKey ?? ""}\n${check ?? ""}\n${token}`;
}

/**
 * The body of `POST /v1/validate` or `POST /v1/check`.
 * @param {Question} question
 * @param {Settings} settings
 * @returns {object}
 */
export function bodyOf({ token, thumbprint, proof, provenKey, check }, settings) {
  const { audience, tenant, hasCertificate, dpopNonce } = settings;
  // A node that is given no thumbprint would take this service's certificate for the caller's.
  const certificate = thumbprint ?? (hasCertificate ? "" : undefined);
  const dpop = proof && { ...proof, require_nonce: dpopNonce };
  const terms = { audience, tenant, certificate_thumbprint: certificate, dpop, dpop_jkt: provenKey };
  return check === undefined ? { token, ...terms } : { ...JSON.parse(check), ...terms };
}

/**
 * The id, if a node would take it. It is then safe in a header.
 * @param {unknown} id
 */
export const correlationIdFrom = (id) => (typeof id === "string" && /^[\w.:/+=@-]{1,128}$/.test(id) ? id : undefined);

/** @param {unknown} context */
function isContext(context) {
  /** @param {unknown} value */
  const isPlain = (value) => ["string", "boolean", "undefined"].includes(typeof value) || Number.isFinite(value);
  return Object.prototype.toString.call(context) === "[object Object]" && Object.values(Object(context)).every(isPlain);
}
