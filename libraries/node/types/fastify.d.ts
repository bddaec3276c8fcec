import type { FastifyReply, FastifyRequest } from "fastify";
import type { Action, Conditions, Quorate, User } from "./index.js";

declare module "fastify" {
  interface FastifyRequest {
    /** Set behind the hook. */
    user?: User | undefined;
  }
}

export interface GuardOptions {
  /** Finds the thumbprint of the caller's certificate, for bound tokens. */
  certificateThumbprint?: ((request: FastifyRequest) => string | undefined) | undefined;
}

/** For `onRequest`, which runs before the body is read. */
export type Hook = (request: FastifyRequest, reply: FastifyReply, done: (error?: Error) => void) => void;

/** Sets `request.user`, or answers 401 or 503. */
export declare function authenticate(quorate: Quorate, options?: GuardOptions): Hook;

/** The same, and answers 403 unless a policy allows this. */
export declare function requirePermission(
  quorate: Quorate,
  resource: string,
  action: Action,
  options?: GuardOptions & Conditions,
): Hook;

/** The same, for a role. */
export declare function requireRole(quorate: Quorate, role: string, options?: GuardOptions): Hook;

/** The same, for membership of a group. */
export declare function requireGroup(quorate: Quorate, group: string, options?: GuardOptions): Hook;

/** The same, for a scope of the token. */
export declare function requireScope(quorate: Quorate, scope: string, options?: GuardOptions): Hook;

/** Serves the document of the setting `protectedResource`. Give it to the root's `app.addHook`, ahead of any guard. */
export declare function resourceMetadata(quorate: Quorate): Hook;

/** For `setErrorHandler`. It answers what `user.require` threw in a handler, and throws any other error on. */
export declare function errorHandler(error: unknown, request: FastifyRequest, reply: FastifyReply): void;
