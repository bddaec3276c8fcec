// What a node's reply means. A verdict is plain data, so that requests can share one and each throw its own error.
import { denialHeaders, rejectionHeaders } from "./challenge.js";
import { Denied, Rejected, Unavailable } from "./errors.js";

/** @import { Claims } from "../types/index.js" */
/** @import { Question } from "./question.js" */
/** @import { Settings } from "./settings.js" */

/**
 * @typedef {"memory" | "socket" | "http" | "none"} Source
 * @typedef {{ outcome: "ok", source: Source, claims?: Claims }} Admission Only a validation's has claims.
 * @typedef {{ outcome: "rejected" | "denied" | "unavailable", source: Source, reason: string, nonce?: string }} Refusal
 * @typedef {Admission | Refusal} Verdict
 */

// A token profile can make these claims numbers of 64 bits. Rounded to a double, one tenant's id could be another's.
const IDS = ["tenant_id", "sid"];
const LONG_ID = /([{,]\s*"(?:tenant_id|sid)"\s*:\s*)(\d{16,})(?=\s*[,}])/g;

/** @type {(reason: string, source?: Source) => Refusal} */
export const rejected = (reason, source = "none") => ({ outcome: "rejected", source, reason });

/** @type {(reason: string, source?: Source) => Refusal} */
export const unavailable = (reason, source = "none") => ({ outcome: "unavailable", source, reason });

/**
 * Whether the reply says only that this node cannot answer now, so that another may.
 * @param {number} status
 */
export const isFailure = (status) => status >= 500 || status === 429;

/**
 * @param {Question} question
 * @param {{ status: number, body: any, source: Source }} reply Its body may be anything at all.
 * @param {string | undefined} issuer
 * @returns {Verdict}
 */
export function verdictOf(question, { status, body, source }, issuer) {
  if (body?.valid === false) {
    const refusal = rejected(codeFrom(body.code, "invalid_token"), source);
    return isNonce(body.dpop_nonce) ? { ...refusal, nonce: body.dpop_nonce } : refusal;
  }
  if (status !== 200) return unavailable(`a node answered ${status} ${codeFrom(body?.code, "with no code")}`, source);
  if (question.check !== undefined) {
    if (body?.allowed === true) return { outcome: "ok", source };
    if (body?.allowed === false) return { outcome: "denied", source, reason: codeFrom(body.reason, "forbidden") };
  } else if (body?.valid === true && typeof body.claims?.sub === "string") {
    // A node judges everything else, but is not told which issuer is expected.
    if (issuer !== undefined && body.claims.iss !== issuer) return rejected("wrong_issuer", source);
    // A node has judged this too, unless it knows nothing of DPoP.
    const isBound = typeof body.claims.cnf?.jkt === "string";
    if (isBound !== showsKey(question)) return rejected("invalid_dpop_proof", source);
    for (const name of IDS) if (Number.isSafeInteger(body.claims[name])) body.claims[name] = String(body.claims[name]);
    const isExact = IDS.every((name) => typeof body.claims[name] !== "number");
    if (isExact) return { outcome: "ok", source, claims: deeplyFrozen(body.claims) };
  }
  return unavailable("a node's reply was not understood", source);
}

/**
 * @param {Verdict} verdict
 * @param {Question} question
 * @param {Settings} settings
 * @returns {Admission}
 */
export function admitted(verdict, question, { resource }) {
  if (verdict.outcome === "ok") return verdict;
  const { outcome, reason, nonce } = verdict;
  const circumstances = { withProof: showsKey(question), resource, nonce };
  if (outcome === "rejected") throw new Rejected(reason, rejectionHeaders(reason, circumstances));
  throw outcome === "denied" ? new Denied(reason, denialHeaders(circumstances)) : new Unavailable(reason);
}

/** @param {Question} question */
export const showsKey = ({ proof, provenKey }) => proof !== undefined || provenKey !== undefined;

/**
 * RFC 9449 §8.1. It is then safe in a header.
 * @param {unknown} nonce
 */
const isNonce = (nonce) => typeof nonce === "string" && /^[!#-[\]-~]{1,256}$/.test(nonce);

/**
 * A node's word, if it is safe to log and to show.
 * @param {unknown} code
 * @param {string} otherwise
 */
export function codeFrom(code, otherwise) {
  return typeof code === "string" && /^[a-z_]{1,40}$/.test(code) ? code : otherwise;
}

/**
 * @param {string} text
 * @returns {any} `undefined` if it is not JSON. The parser's error would quote the text.
 */
export function parsed(text) {
  /** @type {(member: string, name: string, digits: string) => string} */
  const exact = (member, name, digits) => (Number.isSafeInteger(Number(digits)) ? member : `${name}"${digits}"`);
  try {
    return JSON.parse(text.replace(LONG_ID, exact));
  } catch {
    return undefined;
  }
}

/** @param {Claims} claims */
function deeplyFrozen(claims) {
  // Without recursion, so that no depth of nesting overflows the stack.
  /** @type {object[]} */
  const objects = [claims];
  for (const object of objects) {
    for (const value of Object.values(Object.freeze(object))) {
      if (typeof value === "object" && value !== null) objects.push(value);
    }
  }
  return claims;
}
