/** One service's way to a Quorate cluster. Make one for the process, and share it. */
export declare class Quorate {
  /**
   * Waits for no node: the first question connects.
   * @throws {TypeError} For a setting that cannot work.
   */
  constructor(options: Options);
  /** The caller, if their token or API key is valid now. Otherwise {@link Rejected} or {@link Unavailable}. */
  authenticate(token: string | null | undefined, caller?: Caller): Promise<User>;
  /** With `protectedResource`: what to serve as JSON at that path, to anyone. The middleware of this name does so. */
  readonly resourceMetadata: { readonly path: string; readonly document: ResourceMetadata } | undefined;
  /** Releases the lease, so that no revocation waits for it. Questions under way, and later ones, are unavailable. */
  close(): Promise<void>;
}

export interface Options {
  /** The nodes' URLs, nearest first. */
  nodes: readonly string[];
  /** A client with the permission `lease`. Without one, every request asks a node. */
  clientId?: string | undefined;
  /** Leave it out for a client that authenticates by `tls.cert`. */
  clientSecret?: string | undefined;
  /** Tokens must be meant for this audience. */
  audience?: string | undefined;
  /**
   * Tokens must be of this tenant; of `default`, if neither this nor `audience` is given. Beside a shared audience,
   * `"*"` takes any tenant that it is shared with, and {@link User.tenant} says which.
   */
  tenant?: string | undefined;
  /** Tokens must have this `iss`. */
  issuer?: string | undefined;
  /**
   * Where callers reach this service: its origin, and any path prefix that a proxy strips. The middleware holds DPoP
   * proofs to it. By default it is the audience's origin, if that is a URL; with neither, DPoP is refused.
   */
  publicUrl?: string | undefined;
  /** DPoP proofs must have a recent nonce of the cluster's, so that none can be made in advance. */
  dpopNonce?: boolean | undefined;
  /** Has each challenge tell clients, such as MCP's, where to sign in. `audience` must be this service's URL. */
  protectedResource?: ProtectedResource | undefined;
  /** Milliseconds for one try at one node. 2000 by default. */
  timeout?: number | undefined;
  /** Milliseconds for one question, with all of its tries. 5000 by default. */
  deadline?: number | undefined;
  /** How many answers to keep. 10000 by default. */
  maxAnswers?: number | undefined;
  tls?: TlsOptions | undefined;
  /** What operators see this process as. `HOST/PID` by default. */
  name?: string | undefined;
  /** Where warnings go. `console` by default. */
  logger?: { warn(message: string): unknown } | undefined;
  /** Called on the request's path, so keep it quick. What it throws is ignored. */
  metrics?: ((event: MetricsEvent) => unknown) | undefined;
}

export interface ProtectedResource {
  /** The cluster's issuer. By default, the setting `issuer`. */
  issuer?: string | undefined;
  /** What clients are told to ask for. `authenticate` gives {@link Denied} for a token that lacks any of them. */
  scopes?: readonly string[] | undefined;
}

/** RFC 9728 §2. */
export interface ResourceMetadata {
  readonly resource: string;
  readonly authorization_servers: readonly string[];
  readonly scopes_supported?: readonly string[];
  readonly bearer_methods_supported: readonly string[];
  readonly dpop_signing_alg_values_supported: readonly string[];
}

/** What the middleware sets as `auth` on Node.js's request under `protectedResource`. The MCP SDK gives it to tools. */
export interface AuthInfo {
  token: string;
  clientId: string;
  scopes: string[];
  /** In seconds since 1970. */
  expiresAt: number;
  /** A `URL`, named so that a program compiles with neither Node.js's types nor the DOM's. */
  resource: typeof globalThis extends { URL: { prototype: infer Url } } ? Url : { href: string };
  resourceMetadataUrl: string;
  extra: { user: User };
}

/** Each is the content of a PEM file, and not its path. */
export interface TlsOptions {
  /** The authorities to trust, in place of the usual ones. */
  ca?: string | Uint8Array | undefined;
  /** This service's certificate, and its chain. */
  cert?: string | Uint8Array | undefined;
  key?: string | Uint8Array | undefined;
}

/** What came with a token. */
export interface Caller {
  /** The base64url SHA-256 of the certificate on the caller's connection. A bound token is refused without it. */
  certificateThumbprint?: string | undefined;
  /** Finds this caller's questions in the nodes' logs. One that a node would not take is left out. */
  correlationId?: string | undefined;
  /** Give it if, and only if, the token came as `Authorization: DPoP`. A node is then always asked. */
  dpop?: Dpop | undefined;
}

/** A request's DPoP proof, and what that must be for. */
export interface Dpop {
  /** The request's `DPoP` header. None, or several, are refused. */
  proof: string | readonly string[] | null | undefined;
  method: string;
  /** The URL that the caller used. Take its origin from your own settings, and never from `Host`. */
  url: string;
}

/** A caller whose token was valid when it was presented. It may be kept: each check judges the token again. */
export interface User {
  /** Deeply frozen, since other requests with the same token see them too. */
  readonly claims: Claims;
  readonly subject: string;
  /** The id of the token's tenant. */
  readonly tenant: string;
  /** Whether the validation came from memory. */
  readonly kept: boolean;
  /** The words of the token's `scope`. */
  readonly scopes: readonly string[];
  /** For a delegated token, the client that is calling for the subject. */
  readonly actor: string | undefined;
  /** Every client that the token was delegated to, the latest first. */
  readonly actors: readonly string[];
  /** The admin who is acting as the subject. It is never a delegate. */
  readonly impersonator: string | undefined;
  /** The id of the API key that was presented, or that the token was delegated from. */
  readonly apiKeyId: string | undefined;
  /** Rejects with {@link Denied}, {@link Rejected} or {@link Unavailable}, unless a policy allows this now. */
  require(resource: string, action: Action, conditions?: Conditions): Promise<void>;
  /** The same, unless the user has this role now. */
  requireRole(role: string): Promise<void>;
  /** The same, unless the user is in this group now. */
  requireGroup(group: string): Promise<void>;
  /** The same, unless the token has this scope. The code is then `insufficient_scope`. */
  requireScope(scope: string): Promise<void>;
}

/** What a token says. Claims are as old as the token. */
export interface Claims {
  readonly iss: string;
  readonly sub: string;
  readonly aud?: string | readonly string[];
  readonly iat: number;
  readonly exp: number;
  readonly jti: string;
  readonly client_id: string;
  /** Text, as is `sid`, even where the token has a number. */
  readonly tenant_id: string;
  readonly sid?: string;
  readonly scope?: string;
  /** What the token is bound to: a DPoP key, or a certificate. */
  readonly cnf?: { readonly jkt?: string; readonly "x5t#S256"?: string };
  readonly act?: Act;
  readonly [name: string]: unknown;
}

/** RFC 8693 §4.1. {@link User.actors} and {@link User.impersonator} tell its members apart. */
export interface Act {
  readonly sub: string;
  readonly act?: Act;
  readonly [name: string]: unknown;
}

/** What a policy can allow: one of these, or a name of your own, such as `publish`. No action implies another. */
export type Action =
  | "read"
  | "write"
  | "delete"
  | "approve"
  | "reject"
  | "execute"
  | "assign"
  | "manage"
  | "export"
  | "import"
  | "activate"
  | "archive"
  // Unlike a plain `string`, this leaves the names above for an editor to suggest.
  | (string & {});

/** What the conditions of a policy are compared with. */
export interface Conditions {
  category?: string | undefined;
  context?: Readonly<Record<string, string | number | boolean | undefined>> | undefined;
}

/** No member holds a token, or anything else that a caller chose. */
export type MetricsEvent =
  | {
      type: "validate" | "check";
      /** `none` if the token was refused unasked, or no node answered. */
      source: "memory" | "socket" | "http" | "none";
      outcome: "ok" | "rejected" | "denied" | "unavailable";
      /** How long it waited. */
      ms: number;
    }
  | { type: "connection"; node: string; state: "opened" | "failed" | "refused" | "closed" }
  | { type: "lease"; node: string; ms: number }
  | { type: "forget"; node: string; answers: number };

/** Why a request must not go ahead. The default error handlers of Express and Fastify use `status` and `headers`. */
export declare class QuorateError extends Error {
  protected constructor(code: string, message: string, status: number, headers: Record<string, string>);
  /** A stable name for programs to match on. */
  readonly code: string;
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
}

/** 401: the token is missing or not valid. `code` says why, such as `missing_token`, `expired` or `revoked`. */
export declare class Rejected extends QuorateError {
  constructor(code: string, headers?: Record<string, string>);
}

/** 403: the token is valid, and its user may not do this. `code` says why, such as `no_policy` or `no_group`. */
export declare class Denied extends QuorateError {
  constructor(code: string, headers?: Record<string, string>);
}

/** 503: there is no way to know now. It is never a verdict on the token. `code` is `unavailable`. */
export declare class Unavailable extends QuorateError {
  constructor(cause: string);
  /** What went wrong, for your log. It may name a node, so it is not in the message, which a caller may be shown. */
  readonly cause: string;
}
