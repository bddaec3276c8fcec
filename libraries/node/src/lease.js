// One connection's lease, and when to ask for the next. It has no I/O, and is told the time.
import { after, isBefore, LONG_AGO } from "./clock.js";

/** @import { Instant } from "./clock.js" */

// The rest is the margin for a clock that runs slow (rule 1).
const USABLE = 7 / 8;
const REST_MS = 100;

export class Lease {
  #timeout;
  #end = LONG_AGO;
  #nextRenewal = LONG_AGO;
  /** @type {{ id: number, sent: Instant } | undefined} */
  #renewal;
  #released = false;

  /** @param {number} timeout After this, a renewal is given up, and another may be sent. */
  constructor(timeout) {
    this.#timeout = timeout;
  }

  /** @param {Instant} now */
  isInForce(now) {
    return isBefore(now, this.#end);
  }

  /** @param {Instant} now */
  wantsRenewal(now) {
    return !isBefore(now, this.#nextRenewal) && !this.#released;
  }

  /**
   * @param {number} id
   * @param {Instant} sent Read before the message is sent.
   */
  asked(id, sent) {
    this.#renewal = { id, sent };
    this.#nextRenewal = after(sent, this.#timeout);
  }

  /**
   * @param {unknown} id
   * @param {number} ms
   * @param {Instant} now
   */
  granted(id, ms, now) {
    if (this.#renewal === undefined || this.#renewal.id !== id) return;
    const { sent } = this.#renewal;
    this.#renewal = undefined;
    if (ms > 0) this.#end = after(sent, ms * USABLE);
    this.#nextRenewal = ms > 0 ? after(sent, (ms * USABLE) / 2) : after(now, REST_MS);
  }

  /** For good: a lease that is still on its way will not count either (rule 7). */
  release() {
    this.#released = true;
    this.#end = LONG_AGO;
    this.#renewal = undefined;
  }
}
