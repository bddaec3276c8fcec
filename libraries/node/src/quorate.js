// The client. Its calls are described where they are declared, in ../types/index.d.ts.
import { expect } from "./expect.js";
import { Holder } from "./holder.js";
import { settingsFrom } from "./settings.js";
import { User } from "./user.js";

/** @import { Caller, Options } from "../types/index.js" */

/** @type {WeakMap<object, Holder>} */
const holders = new WeakMap();

export class Quorate {
  #holder;

  /** @param {Options} options */
  constructor(options) {
    this.#holder = new Holder(settingsFrom(options));
    holders.set(this, this.#holder);
  }

  /**
   * @param {string | null | undefined} token
   * @param {Caller} caller
   * @returns {Promise<import("../types/index.js").User>}
   */
  async authenticate(token, caller = {}) {
    return User.validate(this.#holder, token, caller);
  }

  get resourceMetadata() {
    const { resource } = this.#holder.settings;
    return resource && { path: resource.metadataPath, document: resource.metadata };
  }

  close() {
    return this.#holder.close();
  }
}

/**
 * The middleware's way in, which needs no promise on a hit.
 * @param {object} quorate
 */
export function holderOf(quorate) {
  const holder = holders.get(quorate);
  expect(holder !== undefined, "the first argument must be a Quorate");
  return holder;
}
