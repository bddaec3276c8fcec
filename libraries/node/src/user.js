// A caller whose token is valid. Only a validation makes one.
import { denialHeaders } from "./challenge.js";
import { actingIn, apiKeyIdIn } from "./delegation.js";
import { proofFrom } from "./dpop.js";
import { Denied } from "./errors.js";
import { expect, expectScope } from "./expect.js";
import { correlationIdFrom, groupCheck, permissionCheck, roleCheck } from "./question.js";
import { admitted, showsKey } from "./verdict.js";

/** @import { Action, AuthInfo, Caller, Claims, Conditions } from "../types/index.js" */
/** @import { Holder } from "./holder.js" */
/** @import { Question } from "./question.js" */
/** @import { Resource } from "./resource.js" */
/** @import { Verdict } from "./verdict.js" */

export class User {
  // Private, so that neither a log nor JSON shows the token.
  #holder;
  #validation;

  /**
   * @private
   * @param {Holder} holder
   * @param {Question} validation
   * @param {Verdict} verdict
   */
  constructor(holder, validation, verdict) {
    this.#holder = holder;
    this.claims = /** @type {Claims} */ (admitted(verdict, validation, holder.settings).claims);
    // The proof is spent. Its key stands for it from here on, and nothing else sets `provenKey`.
    this.#validation = validation.proof
      ? { ...validation, proof: undefined, provenKey: this.claims.cnf?.jkt }
      : validation;
    this.subject = this.claims.sub;
    this.tenant = this.claims.tenant_id;
    this.kept = verdict.source === "memory";
    for (const scope of holder.settings.resource?.scopes ?? []) User.passScope(this, scope);
  }

  get scopes() {
    const { scope } = this.claims;
    return typeof scope === "string" ? scope.split(" ").filter((word) => word !== "") : [];
  }

  get actors() {
    return actingIn(this.claims).actors;
  }

  get actor() {
    return this.actors.at(0);
  }

  get impersonator() {
    return actingIn(this.claims).impersonator;
  }

  get apiKeyId() {
    return apiKeyIdIn(this.claims);
  }

  /**
   * @param {string} resource
   * @param {Action} action
   * @param {Conditions} [conditions]
   */
  async require(resource, action, conditions) {
    await User.pass(this, permissionCheck(resource, action, conditions));
  }

  /** @param {string} role */
  async requireRole(role) {
    await User.pass(this, roleCheck(role));
  }

  /** @param {string} group */
  async requireGroup(group) {
    await User.pass(this, groupCheck(group));
  }

  /** @param {string} scope */
  async requireScope(scope) {
    expectScope(scope);
    User.passScope(await User.pass(this, undefined), scope);
  }

  /**
   * Returns or throws at once if no node need be asked.
   * @param {Holder} holder
   * @param {unknown} token
   * @param {Caller} caller
   * @returns {User | Promise<User>}
   */
  static validate(holder, token, { certificateThumbprint: thumbprint, correlationId, dpop }) {
    const fits = thumbprint === undefined || (typeof thumbprint === "string" && /^[ -~]{0,128}$/.test(thumbprint));
    expect(fits, "certificateThumbprint must be a certificate's SHA-256 in base64url");
    const question = {
      token: /** @type {string} */ (token),
      thumbprint: thumbprint || undefined,
      proof: dpop === undefined ? undefined : proofFrom(dpop),
      provenKey: undefined,
      correlationId: correlationIdFrom(correlationId),
      check: undefined,
    };
    const verdict = holder.answer(question);
    if (verdict instanceof Promise) return verdict.then((answered) => new User(holder, question, answered));
    return new User(holder, question, verdict);
  }

  /**
   * The same, for a check. Without one, it judges the token again.
   * @param {User} user
   * @param {string | undefined} check
   * @returns {User | Promise<User>}
   */
  static pass(user, check) {
    const holder = user.#holder;
    const { token, thumbprint, provenKey, correlationId } = user.#validation;
    const question = { token, thumbprint, proof: undefined, provenKey, correlationId, check };
    const verdict = holder.answer(question);
    if (verdict instanceof Promise) {
      return verdict.then((answered) => admitted(answered, question, holder.settings)).then(() => user);
    }
    admitted(verdict, question, holder.settings);
    return user;
  }

  /**
   * A token's scope never changes, so no node is asked.
   * @param {User} user
   * @param {string} scope
   */
  static passScope(user, scope) {
    if (user.scopes.includes(scope)) return user;
    const circumstances = { withProof: showsKey(user.#validation), resource: user.#holder.settings.resource, scope };
    throw new Denied("insufficient_scope", denialHeaders(circumstances));
  }

  /**
   * The caller in the form that the MCP SDK hands to a tool.
   * @param {User} user
   * @param {Resource} resource
   * @returns {AuthInfo}
   */
  static authInfoOf(user, { metadata, metadataUrl }) {
    return {
      token: user.#validation.token,
      clientId: user.claims.client_id,
      scopes: user.scopes,
      expiresAt: user.claims.exp,
      resource: new URL(metadata.resource),
      resourceMetadataUrl: metadataUrl,
      extra: { user },
    };
  }

  /**
   * @param {unknown} user
   * @param {Holder} holder
   * @returns {user is User}
   */
  static isOf(user, holder) {
    return typeof user === "object" && user !== null && #holder in user && user.#holder === holder;
  }
}
