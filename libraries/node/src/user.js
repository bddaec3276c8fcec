// A caller whose token is valid. Only a validation makes one.
import { correlationIdFrom, groupCheck, permissionCheck, roleCheck } from "./question.js";
import { expect } from "./settings.js";
import { admitted } from "./verdict.js";

/** @import { Action, Caller, Claims, Conditions } from "../types/index.js" */
/** @import { Holder } from "./holder.js" */
/** @import { Question } from "./question.js" */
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
    this.#validation = validation;
    this.claims = /** @type {Claims} */ (admitted(verdict).claims);
    this.subject = this.claims.sub;
    this.tenant = this.claims.tenant_id;
    this.kept = verdict.source === "memory";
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

  /**
   * Returns or throws at once if no node need be asked.
   * @param {Holder} holder
   * @param {unknown} token
   * @param {Caller} caller
   * @returns {User | Promise<User>}
   */
  static validate(holder, token, { certificateThumbprint: thumbprint, correlationId }) {
    const fits = thumbprint === undefined || (typeof thumbprint === "string" && /^[ -~]{0,128}$/.test(thumbprint));
    expect(fits, "certificateThumbprint must be a certificate's SHA-256 in base64url");
    const question = {
      token: /** @type {string} */ (token),
      thumbprint: thumbprint || undefined,
      correlationId: correlationIdFrom(correlationId),
      check: undefined,
    };
    const verdict = holder.answer(question);
    if (verdict instanceof Promise) return verdict.then((answered) => new User(holder, question, answered));
    return new User(holder, question, verdict);
  }

  /**
   * The same, for a check.
   * @param {User} user
   * @param {string} check
   * @returns {User | Promise<User>}
   */
  static pass(user, check) {
    const { token, thumbprint, correlationId } = user.#validation;
    const verdict = user.#holder.answer({ token, thumbprint, correlationId, check });
    if (verdict instanceof Promise) return verdict.then(admitted).then(() => user);
    admitted(verdict);
    return user;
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
