// Answers a question: from memory, else by sharing one that is under way, else over the socket, else by HTTP.
import { steady, within } from "./clock.js";
import { Dialer } from "./dialer.js";
import { HttpNodes } from "./http.js";
import { Observer } from "./observer.js";
import { isSendable, keyOf } from "./question.js";
import { rejected, unavailable } from "./verdict.js";

/** @import { Proof } from "./dpop.js" */
/** @import { Question } from "./question.js" */
/** @import { Settings } from "./settings.js" */
/** @import { Verdict } from "./verdict.js" */

/**
 * @typedef {object} Flight A question on its way.
 * @property {Question} question
 * @property {string} key
 * @property {number} deadline By the steady clock.
 * @property {() => void} sending To be called before it is sent to any node.
 */

// Those past the node's own limit wait their turn.
const MAX_FLIGHTS = 4096;
const CLOSED = unavailable("this client has been closed");

export class Holder {
  #settings;
  #observer;
  #dialer;
  #http;
  /** @type {Map<string, { verdict: Promise<Verdict>, sent: { afterArrival: number } }>} */
  #flights = new Map();
  /** Orders arrivals and sendings, which a clock might show as simultaneous. */
  #arrivals = 0;
  #proofs = 0;
  #closed = false;

  /** @param {Settings} settings */
  constructor(settings) {
    this.#settings = settings;
    this.#observer = new Observer(settings);
    this.#dialer = new Dialer(settings, this.#observer);
    this.#http = new HttpNodes(settings);
  }

  get settings() {
    return this.#settings;
  }

  get observer() {
    return this.#observer;
  }

  /**
   * @param {Question} question Its token is as the caller gave it, and may be anything.
   * @returns {Verdict | Promise<Verdict>} No promise, unless there is something to wait for.
   */
  answer(question) {
    const { token } = question;
    if (!token) return this.#measured(question, rejected("missing_token"), 0);
    // The full check is too slow for a hit, and what fails it is never kept. But this token could spell another's key.
    if (typeof token !== "string" || token[0] === "\n") return this.#measured(question, rejected("malformed"), 0);
    if (question.proof !== undefined) return this.#prove(question, question.proof);
    const key = keyOf(question);
    const known = this.#dialer.connection?.lookUp(key) ?? (isSendable(token) ? undefined : rejected("malformed"));
    if (known !== undefined) return this.#measured(question, known, 0);
    return this.#await(question, key);
  }

  close() {
    this.#closed = true;
    this.#http.close();
    return this.#dialer.close();
  }

  /**
   * A proof is good once, so even its twin must ask for itself. It flies under a key that no other question has.
   * @param {Question} question
   * @param {Proof} proof
   */
  #prove(question, { proof, url }) {
    if (!isSendable(question.token)) return this.#measured(question, rejected("malformed"), 0);
    if (!isSendable(proof) || !isSendable(url)) return this.#measured(question, rejected("invalid_dpop_proof"), 0);
    return this.#await(question, `\n${++this.#proofs}`);
  }

  /**
   * @param {Question} question
   * @param {string} key
   */
  #await(question, key) {
    const began = steady();
    const verdict = this.#share(question, key, began + this.#settings.deadline);
    return verdict.then((shared) => this.#measured(question, shared, steady() - began));
  }

  /**
   * Rule 5. It goes round twice at most, since whatever is under way the second time was sent after this arrived.
   * @param {Question} question
   * @param {string} key
   * @param {number} deadline
   * @returns {Promise<Verdict>}
   */
  async #share(question, key, deadline) {
    const arrival = ++this.#arrivals;
    for (;;) {
      if (this.#closed) return CLOSED;
      if (!this.#flights.has(key) && this.#flights.size >= MAX_FLIGHTS) {
        return unavailable(`${MAX_FLIGHTS} questions are under way already`);
      }
      const flight = this.#flights.get(key) ?? this.#launch(question, key, deadline);
      const verdict = await flight.verdict;
      const admitsNobody = verdict.outcome === "rejected" || verdict.outcome === "unavailable";
      if (admitsNobody || flight.sent.afterArrival >= arrival) return verdict;
      const kept = this.#dialer.connection?.lookUp(key);
      if (kept !== undefined) return kept;
    }
  }

  /**
   * @param {Question} question
   * @param {string} key
   * @param {number} deadline
   */
  #launch(question, key, deadline) {
    const sent = { afterArrival: Infinity };
    const sending = () => (sent.afterArrival = Math.min(sent.afterArrival, this.#arrivals));
    const verdict = within(deadline - steady(), this.#ask({ question, key, deadline, sending }))
      .then((answered) => answered ?? unavailable("the deadline passed"))
      .finally(() => this.#flights.delete(key));
    const flight = { verdict, sent };
    this.#flights.set(key, flight);
    return flight;
  }

  /**
   * @param {Flight} flight
   * @returns {Promise<Verdict>}
   */
  async #ask(flight) {
    const dialer = this.#dialer;
    const dialled = dialer.turn;
    const gaveUp = dialer.connection === undefined && (await dialer.connect());
    const { connection, turn } = dialer;
    const verdict = await connection?.ask(flight);
    if (verdict !== undefined) return verdict;
    if (this.#closed) return CLOSED;
    if (connection?.endedBlamelessly) return this.#http.ask(flight, turn);
    const failed = connection ? turn : gaveUp ? dialled : undefined;
    return this.#http.ask(flight, failed === undefined ? undefined : failed + 1);
  }

  /**
   * @param {Question} question
   * @param {Verdict} verdict
   * @param {number} ms
   */
  #measured({ check }, verdict, ms) {
    const { source, outcome } = verdict;
    if (outcome === "unavailable") this.#observer.warnSparingly(outcome, `cannot check access: ${verdict.reason}`);
    this.#observer.measure({ type: check === undefined ? "validate" : "check", source, outcome, ms });
    return verdict;
  }
}
