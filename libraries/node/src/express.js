// Middleware for Express. It is described where it is declared, in ../types/express.d.ts.
import { QuorateError } from "./errors.js";
import { guardsFor, problemOf } from "./guard.js";

/** @import { NextFunction, Request, Response } from "express" */

export const { authenticate, requirePermission, requireRole, requireGroup, requireScope, resourceMetadata } = guardsFor(
  (/** @type {Request} */ request) => request,
  send,
);

/**
 * @param {unknown} error
 * @param {Request} request
 * @param {Response} response
 * @param {NextFunction} next
 */
export function errorHandler(error, request, response, next) {
  if (error instanceof QuorateError && !response.headersSent) send(response, problemOf(error, request));
  else next(error);
}

/**
 * @param {Response} response
 * @param {import("./guard.js").Reply} reply
 */
function send(response, { status, headers, body }) {
  response.status(status).set(headers).end(body);
}
