// The application's logger and metrics hook. Nothing that they throw gets out of here.
import { steady } from "./clock.js";

/** @import { MetricsEvent } from "../types/index.js" */
/** @import { Settings } from "./settings.js" */

const QUIET_MS = 10_000;

export class Observer {
  #logger;
  #metrics;
  /** @type {Map<string, number>} */
  #quietUntil = new Map();

  /** @param {Settings} settings */
  constructor({ logger, metrics }) {
    this.#logger = logger;
    this.#metrics = metrics;
  }

  /** @param {MetricsEvent} event */
  measure(event) {
    const metrics = this.#metrics;
    if (metrics) contain(() => metrics(event));
  }

  /** @param {string} message */
  warn(message) {
    contain(() => this.#logger.warn(`quorate: ${message}`));
  }

  /**
   * For a setting that is missing.
   * @param {"publicUrl"} topic
   * @param {string} message
   */
  warnOnce(topic, message) {
    if (this.#quietUntil.has(topic)) return;
    this.#quietUntil.set(topic, Infinity);
    this.warn(message);
  }

  /**
   * For what an outage brings about on every request.
   * @param {"connection" | "unavailable"} topic
   * @param {string} message
   */
  warnSparingly(topic, message) {
    if (steady() < (this.#quietUntil.get(topic) ?? -Infinity)) return;
    this.#quietUntil.set(topic, steady() + QUIET_MS);
    this.warn(message);
  }
}

/** @param {() => unknown} call */
function contain(call) {
  try {
    const result = call();
    if (result instanceof Promise) result.catch(() => {});
  } catch {
    // The log is the only place to tell of it, and may be what failed.
  }
}
