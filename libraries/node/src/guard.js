// What the Express and Fastify middleware share: finding the caller in a request, and a refusal as a response.
import { randomUUID } from "node:crypto";
import { STATUS_CODES } from "node:http";
import { rejectionHeaders } from "./challenge.js";
import { urlOf } from "./dpop.js";
import { Denied, QuorateError, Rejected } from "./errors.js";
import { expect, expectOnly, expectScope } from "./expect.js";
import { correlationIdFrom, groupCheck, permissionCheck, roleCheck } from "./question.js";
import { holderOf } from "./quorate.js";
import { metadataReply } from "./resource.js";
import { User } from "./user.js";

/** @import { IncomingHttpHeaders } from "node:http" */
/** @import { Action, Conditions, Dpop, Quorate } from "../types/index.js" */
/** @import { Holder } from "./holder.js" */

/**
 * @typedef {{ headers: IncomingHttpHeaders, method: string, originalUrl: string, user?: unknown }} AnyRequest
 * @typedef {{ status: number, headers: Record<string, string>, body: string }} Reply
 * @typedef {(user: User) => User | Promise<User>} Demand
 */

const NO_PUBLIC_URL = "DPoP requests are refused until publicUrl is set, since the audience is not a URL";

/**
 * @template {AnyRequest} Request
 * @template Response
 * @param {(request: Request) => { rawHeaders: string[], auth?: unknown }} rawOf Node.js's own request.
 * @param {(response: Response, reply: Reply) => void} send
 */
export function guardsFor(rawOf, send) {
  /** @typedef {{ certificateThumbprint?: ((request: Request) => string | undefined) | undefined }} Options */
  /** @typedef {(request: Request, response: Response, next: (error?: Error) => void) => void} Guard */

  /**
   * @param {Quorate} quorate
   * @param {Demand | undefined} demand
   * @param {Options} options
   * @returns {Guard}
   */
  function guard(quorate, demand, options) {
    const holder = holderOf(quorate);
    const { resource } = holder.settings;
    expectOnly(options, "the options", ["certificateThumbprint"]);
    const { certificateThumbprint: thumbprintOf = () => undefined } = options;
    expect(typeof thumbprintOf === "function", "certificateThumbprint must be a function of the request");

    /** @param {Request} request */
    function validate(request) {
      const { headers, user } = request;
      if (User.isOf(user, holder)) return user;
      // Whatever reads the request next might go by the other one.
      if (repeatsAuthorization(rawOf(request).rawHeaders)) {
        throw new Rejected("malformed", rejectionHeaders("malformed", { resource }));
      }
      const { authorization = "" } = headers;
      const dpop = /^dpop /i.test(authorization) ? dpopOf(request, holder) : undefined;
      const hasToken = dpop !== undefined || /^bearer /i.test(authorization);
      const token = hasToken ? authorization.slice(authorization.indexOf(" ") + 1).trim() : undefined;
      const correlationId = /** @type {string | undefined} */ (headers["x-correlation-id"]);
      return User.validate(holder, token, { certificateThumbprint: thumbprintOf(request), correlationId, dpop });
    }

    /** @param {Request} request */
    function admit(request) {
      const user = validate(request);
      if (demand === undefined) return user;
      return user instanceof Promise ? user.then(demand) : demand(user);
    }

    /** @type {(user: User, request: Request, next: () => void) => void} */
    function goOn(user, request, next) {
      request.user = user;
      // Other middleware uses this name too, so it is left alone unless the service is one that MCP clients can find.
      if (resource !== undefined) rawOf(request).auth = User.authInfoOf(user, resource);
      next();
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
      if (!(user instanceof Promise)) return goOn(user, request, next);
      /** @param {User} admitted */
      const goOnLater = (admitted) => goOn(admitted, request, next);
      user.then(goOnLater, (error) => refuse(error, request, response, next)).catch(next);
    };
  }

  return {
    /** @type {(quorate: Quorate, options?: Options) => Guard} */
    authenticate: (quorate, options = {}) => guard(quorate, undefined, options),

    /** @type {(quorate: Quorate, resource: string, action: Action, options?: Options & Conditions) => Guard} */
    requirePermission: (quorate, resource, action, { category, context, ...options } = {}) =>
      guard(quorate, passing(permissionCheck(resource, action, { category, context })), options),

    /** @type {(quorate: Quorate, role: string, options?: Options) => Guard} */
    requireRole: (quorate, role, options = {}) => guard(quorate, passing(roleCheck(role)), options),

    /** @type {(quorate: Quorate, group: string, options?: Options) => Guard} */
    requireGroup: (quorate, group, options = {}) => guard(quorate, passing(groupCheck(group)), options),

    /** @type {(quorate: Quorate, scope: string, options?: Options) => Guard} */
    requireScope(quorate, scope, options = {}) {
      expectScope(scope);
      return guard(quorate, (user) => User.passScope(user, scope), options);
    },

    /** @type {(quorate: Quorate) => Guard} */
    resourceMetadata(quorate) {
      const { resource } = holderOf(quorate).settings;
      expect(resource !== undefined, "resourceMetadata needs a Quorate with the setting protectedResource");
      return (request, response, next) => {
        const reply = metadataReply(resource, request.method, request.originalUrl);
        if (reply === undefined) next();
        else send(response, reply);
      };
    },
  };
}

/** @type {(check: string) => Demand} */
const passing = (check) => (user) => User.pass(user, check);

/**
 * RFC 9457, as a node writes it.
 * @param {QuorateError} error
 * @param {AnyRequest} request
 * @returns {Reply}
 */
export function problemOf(error, request) {
  const { status, message: detail } = error;
  const code = error instanceof Denied && error.code !== "insufficient_scope" ? "forbidden" : error.code;
  const id = correlationIdFrom(request.headers["x-correlation-id"]) ?? randomUUID();
  return {
    status,
    headers: { ...error.headers, "content-type": "application/problem+json", "x-correlation-id": id },
    body: JSON.stringify({ type: `urn:quorate:problem:${code}`, title: STATUS_CODES[status], status, code, detail }),
  };
}

/**
 * The URL is never taken from `Host`, with which a caller could pass off a proof that was made for another service.
 * @param {AnyRequest} request
 * @param {Holder} holder
 * @returns {Dpop} Its URL is empty if there is no telling it, and no proof fits that.
 */
function dpopOf({ headers, method, originalUrl }, { settings: { publicUrl }, observer }) {
  if (publicUrl === undefined) observer.warnOnce("publicUrl", NO_PUBLIC_URL);
  return { proof: headers.dpop, method, url: (publicUrl && urlOf(publicUrl, originalUrl)) ?? "" };
}

/** @param {string[]} rawHeaders Names and values in turn. Only these show a repeat, since Node.js keeps the first. */
function repeatsAuthorization(rawHeaders) {
  let count = 0;
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index];
    if (name.length === "authorization".length && name.toLowerCase() === "authorization") count++;
  }
  return count > 1;
}
