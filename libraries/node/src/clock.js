// Time, by two clocks (rule 2). The monotonic one stops in a suspend and the wall clock can be set back, so a span has
// ended once either says so.
import { performance } from "node:perf_hooks";

/** @typedef {{ steady: number, wall: number }} Instant Milliseconds by each clock. */

/** @type {Instant} */
export const LONG_AGO = { steady: -Infinity, wall: -Infinity };

/** For waits that admit nobody, and so need only the one clock. */
export const steady = () => performance.now();

/** @returns {Instant} */
export const now = () => ({ steady: performance.now(), wall: Date.now() });

/** @type {(start: Instant, ms: number) => Instant} */
export const after = (start, ms) => ({ steady: start.steady + ms, wall: start.wall + ms });

/** @type {(instant: Instant, end: Instant) => boolean} */
export const isBefore = (instant, end) => instant.steady < end.steady && instant.wall < end.wall;

/** @param {number} ms */
export const jittered = (ms) => ms * (0.75 + Math.random() / 2);

/**
 * What `work` comes to, or `undefined` after `ms`. No socket keeps the process alive, so this wait does.
 * @template T
 * @param {number} ms
 * @param {Promise<T>} work
 * @returns {Promise<T | undefined>}
 */
export function within(ms, work) {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, Math.max(ms, 0), undefined);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
