// Every way of saying no. No message repeats a token, or a node's own words.
import { rejectionHeaders } from "./challenge.js";

const REJECTIONS = new Map([
  ["missing_token", "the request has no Bearer token"],
  ["malformed", "the token is too long, or is neither an API key nor a JWT with the claims of an access token"],
  ["bad_signature", "the token's signature or algorithm is wrong"],
  ["unknown_key", "the token names no key that the cluster trusts"],
  ["expired", "the token has expired"],
  ["revoked", "the token has been revoked"],
  ["wrong_issuer", "the token is from another issuer"],
  ["wrong_audience", "the token is meant for another audience"],
  ["wrong_tenant", "the token belongs to another tenant"],
  ["wrong_type", "the token is not an access token"],
  ["wrong_certificate", "the token is bound to a certificate that the caller did not present"],
  ["invalid_dpop_proof", "the request lacks a fresh DPoP proof that fits it and its token, or the token takes none"],
  ["use_dpop_nonce", "the DPoP proof must have the nonce of this reply"],
]);
const UNKNOWN_REJECTION = "the cluster refused the token, for a reason that this library does not know";

export class QuorateError extends Error {
  /**
   * @protected
   * @param {string} code
   * @param {string} message
   * @param {number} status
   * @param {Record<string, string>} headers
   */
  constructor(code, message, status, headers) {
    super(message);
    this.code = code;
    this.status = status;
    this.headers = headers;
  }
}

export class Rejected extends QuorateError {
  name = "Rejected";

  /**
   * @param {string} code
   * @param {Record<string, string>} headers
   */
  constructor(code, headers = rejectionHeaders(code)) {
    super(code, REJECTIONS.get(code) ?? UNKNOWN_REJECTION, 401, headers);
  }
}

export class Denied extends QuorateError {
  name = "Denied";

  /**
   * @param {string} code
   * @param {Record<string, string>} headers
   */
  constructor(code, headers = {}) {
    super(code, `permission is denied: ${code}`, 403, headers);
  }
}

export class Unavailable extends QuorateError {
  name = "Unavailable";

  /** @param {string} cause */
  constructor(cause) {
    super("unavailable", "access cannot be checked now", 503, { "retry-after": "1" });
    this.cause = cause;
  }
}
