// Which node to hold a lease from, and when to try. It dials only for a question, so an idle process has no timer.
import { jittered, steady, within } from "./clock.js";
import { Connection } from "./connection.js";
import { CLOSE_TIMEOUT_MS, openSocket } from "./socket.js";

/** @import { Observer } from "./observer.js" */
/** @import { Settings } from "./settings.js" */

const REST_MS = 1000;
const REST_WHEN_REFUSED_MS = 30_000;
export const MOVE_BACK_MS = 60_000;
const REFUSALS = [400, 401, 403];

export class Dialer {
  /** @type {Connection | undefined} */
  connection;
  /** The index of the node that it is connected to, is dialling, or will dial next. */
  turn = 0;

  #settings;
  #observer;
  /** @type {{ done: Promise<void>, patientUntil: number } | undefined} */
  #round;
  #restUntil = -Infinity;
  #moveBackAt = Infinity;
  #warned = false;
  /** @type {Connection | undefined} */
  #retired;
  #closing = new AbortController();

  /**
   * @param {Settings} settings
   * @param {Observer} observer
   */
  constructor(settings, observer) {
    this.#settings = settings;
    this.#observer = observer;
  }

  /**
   * Dials, unless it is resting. Questions wait only for the first `timeout` of a round, and the rest goes on behind.
   * @returns {Promise<boolean>} Whether it gave up waiting.
   */
  async connect() {
    if (this.#round === undefined) {
      if (steady() < this.#restUntil) return false;
      if (this.#settings.authorization === undefined) {
        this.#doWithout("a lease needs a clientId, and none is set", Infinity);
        return false;
      }
      const done = this.#goRound().finally(() => (this.#round = undefined));
      this.#round = { done, patientUntil: steady() + this.#settings.timeout };
    }
    const { done, patientUntil } = this.#round;
    if (steady() >= patientUntil) return false;
    return (await within(patientUntil - steady(), done.then(() => false))) ?? true;
  }

  async close() {
    const connections = [this.connection, this.#retired];
    this.connection = undefined;
    this.#restUntil = Infinity;
    this.#closing.abort();
    await within(CLOSE_TIMEOUT_MS, Promise.all(connections.map((connection) => connection?.close())));
  }

  async #goRound() {
    const { nodes } = this.#settings;
    const failures = [];
    while (failures.length < nodes.length) {
      const node = nodes[this.turn];
      const failure = await this.#dial(this.turn);
      // A move back may have connected meanwhile.
      if (failure === undefined || this.connection !== undefined || this.#closing.signal.aborted) return;
      if (REFUSALS.includes(failure.status ?? 0)) {
        const advice = 'check the credentials, and that the client has the permission "lease"';
        return this.#doWithout(`${node} refused a lease with ${failure.status} (${advice})`, REST_WHEN_REFUSED_MS);
      }
      failures.push({ node, ...failure });
      this.turn = (this.turn + 1) % nodes.length;
    }
    if (failures.every(({ status }) => status === 404)) {
      return this.#doWithout("no node is of a release with leases", REST_WHEN_REFUSED_MS);
    }
    this.#restUntil = steady() + jittered(REST_MS);
    const reasons = failures.map(({ node, reason }) => `${node}: ${reason}`).join("; ");
    this.#observer.warnSparingly("connection", `cannot connect for a lease (${reasons})`);
  }

  /** The present connection serves until an earlier node has taken over. */
  async #moveBack() {
    this.#moveBackAt = steady() + jittered(MOVE_BACK_MS);
    const from = this.connection;
    for (let index = 0; index < this.turn && from !== undefined && from === this.connection; index++) {
      await this.#dial(index);
    }
  }

  /**
   * @param {number} index
   * @returns {Promise<import("./socket.js").Failure | undefined>}
   */
  async #dial(index) {
    const node = this.#settings.nodes[index];
    const { signal } = this.#closing;
    const failure = await openSocket(node, this.#settings, signal, (socket) => this.#adopt(socket, index));
    if (failure !== undefined && !signal.aborted) {
      const state = REFUSALS.includes(failure.status ?? 0) ? "refused" : "failed";
      this.#observer.measure({ type: "connection", node, state });
    }
    return failure;
  }

  /**
   * @param {import("ws").WebSocket} socket
   * @param {number} index
   * @returns {undefined}
   */
  #adopt(socket, index) {
    const { nodes } = this.#settings;
    const connection = new Connection(socket, nodes[index], this.#settings, this.#observer, {
      renewing: () => {
        if (steady() >= this.#moveBackAt) this.#moveBack();
      },
      lost: (reason) => {
        if (this.connection !== connection) return;
        this.connection = undefined;
        if (connection.endedBlamelessly) return;
        this.turn = (index + 1) % nodes.length;
        this.#observer.warnSparingly("connection", `left ${nodes[index]}: ${reason}`);
      },
    });
    this.#retired = this.connection;
    this.connection = connection;
    this.turn = index;
    this.#moveBackAt = index === 0 ? Infinity : steady() + jittered(MOVE_BACK_MS);
    this.#warned = false;
    this.#retired?.retire();
    this.#observer.measure({ type: "connection", node: nodes[index], state: "opened" });
  }

  /**
   * @param {string} reason
   * @param {number} restMs
   */
  #doWithout(reason, restMs) {
    this.#restUntil = steady() + restMs;
    if (!this.#warned) this.#observer.warn(`${reason}, so every request will ask a node`);
    this.#warned = true;
  }
}
