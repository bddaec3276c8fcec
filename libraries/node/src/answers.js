// Kept answers, by question and by tag. It knows nothing of leases or clocks.
import { Buffer } from "node:buffer";

/** @import { Instant } from "./clock.js" */
/** @import { Admission } from "./verdict.js" */
/** @typedef {{ key: string, verdict: Admission, until: Instant, tags: string[], used: boolean }} Answer */

// Room for the longest token that a node takes by default. From 16 KiB, V8 hashes a string by its length alone.
const MAX_KEY_LENGTH = 10 * 1024;

export class Answers {
  #capacity;
  /** @type {Map<string, Answer>} Oldest first. */
  #byKey = new Map();
  /** @type {Map<string, Set<Answer>>} */
  #byTag = new Map();

  /** @param {number} capacity */
  constructor(capacity) {
    this.#capacity = capacity;
  }

  get size() {
    return { answers: this.#byKey.size, tags: this.#byTag.size };
  }

  /** @param {string} key */
  get(key) {
    const answer = this.#byKey.get(key);
    if (answer) answer.used = true;
    return answer;
  }

  /**
   * @param {string} key
   * @param {Admission} verdict
   * @param {Instant} until
   * @param {string[]} tags
   */
  keep(key, verdict, until, tags) {
    if (key.length > MAX_KEY_LENGTH) return;
    this.delete(key);
    if (this.#byKey.size >= this.#capacity) this.#evict();
    // A copy, since a slice would hold on to the whole of what it was cut from.
    const answer = { key: Buffer.from(key).toString(), verdict, until, tags, used: false };
    this.#byKey.set(answer.key, answer);
    for (const tag of tags) this.#byTag.set(tag, (this.#byTag.get(tag) ?? new Set()).add(answer));
  }

  /** @param {string} key */
  delete(key) {
    const answer = this.#byKey.get(key);
    if (!answer) return;
    this.#byKey.delete(key);
    for (const tag of answer.tags) {
      const tagged = this.#byTag.get(tag);
      if (tagged?.delete(answer) && tagged.size === 0) this.#byTag.delete(tag);
    }
  }

  /** @param {string[]} tags */
  forget(tags) {
    for (const tag of tags) {
      for (const { key } of this.#byTag.get(tag) ?? []) this.delete(key);
    }
  }

  clear() {
    this.#byKey.clear();
    this.#byTag.clear();
  }

  /** The oldest goes, but one that has been used since its last turn gets a second chance. */
  #evict() {
    for (const answer of this.#byKey.values()) {
      if (!answer.used) return this.delete(answer.key);
      answer.used = false;
      this.#byKey.delete(answer.key);
      this.#byKey.set(answer.key, answer);
    }
  }
}
