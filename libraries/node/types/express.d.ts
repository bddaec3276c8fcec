import type { NextFunction, Request, Response } from "express";
import type { Action, Conditions, Quorate, User as QuorateUser } from "./index.js";

// In the form that Passport's types use, so that a program can have both.
declare global {
  namespace Express {
    interface User extends QuorateUser {}
    interface Request {
      /** Set behind the middleware. */
      user?: User | undefined;
    }
  }
}

export interface GuardOptions {
  /** Finds the thumbprint of the caller's certificate, for bound tokens. */
  certificateThumbprint?: ((request: Request) => string | undefined) | undefined;
}

/** Generic, so that the handlers after it keep the types of their route's parameters. */
export type Middleware = <R extends Request<any, any, any, any>>(
  request: R,
  response: Response,
  next: NextFunction,
) => void;

/** Sets `request.user`, or answers 401 or 503. */
export declare function authenticate(quorate: Quorate, options?: GuardOptions): Middleware;

/** The same, and answers 403 unless a policy allows this. */
export declare function requirePermission(
  quorate: Quorate,
  resource: string,
  action: Action,
  options?: GuardOptions & Conditions,
): Middleware;

/** The same, for a role. */
export declare function requireRole(quorate: Quorate, role: string, options?: GuardOptions): Middleware;

/** The same, for membership of a group. */
export declare function requireGroup(quorate: Quorate, group: string, options?: GuardOptions): Middleware;

/** The same, for a scope of the token. */
export declare function requireScope(quorate: Quorate, scope: string, options?: GuardOptions): Middleware;

/** Serves the document of the setting `protectedResource`. Give it to the root's `app.use`, ahead of any guard. */
export declare function resourceMetadata(quorate: Quorate): Middleware;

/** Error middleware that answers what `user.require` threw in a handler, and passes on any other error. */
export declare function errorHandler(error: unknown, request: Request, response: Response, next: NextFunction): void;
