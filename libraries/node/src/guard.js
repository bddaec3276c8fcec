// What the Express and Fastify middleware share: finding the caller in a request, and a refusal as a response.
import { randomUUID } from "node:crypto";
import { STATUS_CODES } from "node:http";
import { Denied, QuorateError, Rejected } from "./errors.js";
import { correlationIdFrom, groupCheck, permissionCheck, roleCheck } from "./question.js";
import { holderOf } from "./quorate.js";
import { expect, expectOnly } from "./settings.js";
import { User } from "./user.js";

/** @import { IncomingHttpHeaders } from "node:http" */
/** @import { Action, Conditions, Quorate } from "../types/index.js" */

/**
 * @typedef {{ headers: IncomingHttpHeaders, user?: unknown }} AnyRequest
 * @typedef {{ status: number, headers: Record<string, string>, body: string }} Problem
 */

/**
 * @template {AnyRequest} Request
 * @template Response
 * @param {(request: Request) => string[]} rawHeadersOf
 * @param {(response: Response, problem: Problem) => void} send
 */
export function guardsFor(rawHeadersOf, send) {
  /** @typedef {{ certificateThumbprint?: ((request: Request) => string | undefined) | undefined }} Options */
  /** @typedef {(request: Request, response: Response, next: (error?: Error) => void) => void} Guard */

  /**
   * @param {Quorate} quorate
   * @param {string | undefined} check
   * @param {Options} options
   * @returns {Guard}
   */
  function guard(quorate, check, options) {
    const holder = holderOf(quorate);
    expectOnly(options, "the options", ["certificateThumbprint"]);
    const { certificateThumbprint: thumbprintOf = () => undefined } = options;
    expect(typeof thumbprintOf === "function", "certificateThumbprint must be a function of the request");

    /** @param {Request} request */
    function validate(request) {
      const { headers, user } = request;
      if (User.isOf(user, holder)) return user;
      const correlationId = /** @type {string | undefined} */ (headers["x-correlation-id"]);
      const token = bearerToken(headers.authorization, rawHeadersOf(request));
      return User.validate(holder, token, { certificateThumbprint: thumbprintOf(request), correlationId });
    }

    /** @param {Request} request */
    function admit(request) {
      const user = validate(request);
      if (check === undefined) return user;
      return user instanceof Promise ? user.then((valid) => User.pass(valid, check)) : User.pass(user, check);
    }

    /** @type {(error: unknown, request: Request, response: Response, next: (error: Error) => void) => void} */
    function refuse(error, request, response, next) {
      if (error instanceof QuorateError) send(response, problemOf(error, request));
      // To `next`, nothing means to go on.
      else next(error instanceof Error ? error : new Error("a guard failed", { cause: error }));
    }

    return (request, response, next) => {
      let user;
      try {
        user = admit(request);
      } catch (error) {
        return refuse(error, request, response, next);
      }
      if (user instanceof Promise) {
        /** @param {User} admitted */
        const goOn = (admitted) => {
          request.user = admitted;
          next();
        };
        user.then(goOn, (error) => refuse(error, request, response, next)).catch(next);
      } else {
        request.user = user;
        next();
      }
    };
  }

  return {
    /** @type {(quorate: Quorate, options?: Options) => Guard} */
    authenticate: (quorate, options = {}) => guard(quorate, undefined, options),

    /** @type {(quorate: Quorate, resource: string, action: Action, options?: Options & Conditions) => Guard} */
    requirePermission: (quorate, resource, action, { category, context, ...options } = {}) =>
      guard(quorate, permissionCheck(resource, action, { category, context }), options),

    /** @type {(quorate: Quorate, role: string, options?: Options) => Guard} */
    requireRole: (quorate, role, options = {}) => guard(quorate, roleCheck(role), options),

    /** @type {(quorate: Quorate, group: string, options?: Options) => Guard} */
    requireGroup: (quorate, group, options = {}) => guard(quorate, groupCheck(group), options),
  };
}

/**
 * RFC 9457, as a node writes it.
 * @param {QuorateError} error
 * @param {AnyRequest} request
 * @returns {Problem}
 */
export function problemOf(error, request) {
  const { status, message: detail } = error;
  const code = error instanceof Denied ? "forbidden" : error.code;
  const id = correlationIdFrom(request.headers["x-correlation-id"]) ?? randomUUID();
  return {
    status,
    headers: { ...error.headers, "content-type": "application/problem+json", "x-correlation-id": id },
    body: JSON.stringify({ type: `urn:quorate:problem:${code}`, title: STATUS_CODES[status], status, code, detail }),
  };
}

/**
 * @param {string | undefined} header
 * @param {string[]} rawHeaders Names and values in turn. Only these show a repeat, since Node.js keeps the first.
 */
function bearerToken(header, rawHeaders) {
  let count = 0;
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index];
    if (name.length === "authorization".length && name.toLowerCase() === "authorization") count++;
  }
  // Whatever reads the request next might go by the other one.
  if (count > 1) throw new Rejected("malformed");
  return header !== undefined && /^bearer /i.test(header) ? header.slice("bearer ".length).trim() : undefined;
}
