// Hooks for Fastify. They are described where they are declared, in ../types/fastify.d.ts.
import { Buffer } from "node:buffer";
import { QuorateError } from "./errors.js";
import { guardsFor, problemOf } from "./guard.js";

/** @import { FastifyReply, FastifyRequest } from "fastify" */

export const { authenticate, requirePermission, requireRole, requireGroup, requireScope, resourceMetadata } = guardsFor(
  (/** @type {FastifyRequest} */ request) => request.raw,
  send,
);

/**
 * @param {unknown} error
 * @param {FastifyRequest} request
 * @param {FastifyReply} reply
 */
export function errorHandler(error, request, reply) {
  if (!(error instanceof QuorateError)) throw error;
  send(reply, problemOf(error, request));
}

/**
 * @param {FastifyReply} reply
 * @param {import("./guard.js").Reply} content
 */
function send(reply, { status, headers, body }) {
  // As bytes, to which Fastify adds no charset.
  reply.code(status).headers(headers).send(Buffer.from(body));
}
