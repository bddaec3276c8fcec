// One open WebSocket, with the lease and the answers that end with it (rule 6).
//
// Each message is handled whole, in the callback that brings it, and a look-up never yields. That is what keeps rules 3
// and 4, so nothing on either path may become asynchronous.
import { Buffer } from "node:buffer";
import { Answers } from "./answers.js";
import { after, isBefore, now, steady } from "./clock.js";
import { Lease } from "./lease.js";
import { bodyOf } from "./question.js";
import { MAX_REPLY_BYTES } from "./socket.js";
import { codeFrom, isFailure, parsed, verdictOf } from "./verdict.js";

/** @import { WebSocket } from "ws" */
/** @import { Instant } from "./clock.js" */
/** @import { Flight } from "./holder.js" */
/** @import { Observer } from "./observer.js" */
/** @import { Settings } from "./settings.js" */
/** @import { Verdict } from "./verdict.js" */

/**
 * @typedef {{ id: number, flight: Flight, text: string, bytes: number, resolve: (verdict?: Verdict) => void }} Queued
 * @typedef {Queued & { sent: Instant, timer: NodeJS.Timeout }} Asked
 * @typedef {object} Owner
 * @property {() => void} renewing It is in use.
 * @property {(reason: string) => void} lost It has failed, or the node has closed it.
 */

// The node's limits.
const MAX_MESSAGE_BYTES = 128 * 1024;
const MAX_QUESTIONS = 256;
const MAX_QUESTION_BYTES = 1024 * 1024;

const MAX_KEPT_LENGTH = 32 * 1024;
// JSON escapes a surrogate only if it stands alone, and a node may close the connection for one.
const LONE_SURROGATE = /\\ud[89a-f]/;

export class Connection {
  /** It ended through no fault of its node, which is then still the one to try first. */
  endedBlamelessly = false;

  #socket;
  #node;
  #settings;
  #observer;
  #owner;
  #lease;
  #answers;
  #lastId = 0;
  /** @type {Set<Queued>} */
  #queued = new Set();
  /** @type {Map<unknown, Asked>} */
  #asked = new Map();
  #askedBytes = 0;
  /** @type {"open" | "retiring" | "closed"} */
  #state = "open";
  /** @type {Promise<void>} */
  #ended;

  /**
   * @param {WebSocket} socket
   * @param {string} node
   * @param {Settings} settings
   * @param {Observer} observer
   * @param {Owner} owner
   */
  constructor(socket, node, settings, observer, owner) {
    this.#socket = socket;
    this.#node = node;
    this.#settings = settings;
    this.#observer = observer;
    this.#owner = owner;
    this.#lease = new Lease(settings.timeout);
    this.#answers = new Answers(settings.maxAnswers);
    this.#ended = new Promise((resolve) => socket.on("close", () => resolve()));
    socket.on("message", (data, isBinary) => {
      if (this.#state === "closed") return;
      if (isBinary || !this.#receive(data.toString())) this.#fail("it sent a malformed message");
    });
    socket.on("error", (/** @type {NodeJS.ErrnoException} */ error) => this.#fail(error.code ?? "the socket failed"));
    socket.on("close", (code, reason) => {
      this.endedBlamelessly = reason.toString().startsWith("client_changed");
      this.#fail(`it closed with ${code} ${codeFrom(/^\w*/.exec(reason.toString())?.[0], "and no reason")}`);
    });
  }

  /**
   * The kept answer, if it and the lease are both in force.
   * @param {string} key
   */
  lookUp(key) {
    const answer = this.#answers.get(key);
    if (answer === undefined) return undefined;
    const instant = now();
    if (!this.#lease.isInForce(instant) || !isBefore(instant, answer.until)) return undefined;
    if (this.#socket.readyState !== this.#socket.OPEN) return undefined;
    this.#renewIfDue(instant);
    return answer.verdict;
  }

  /**
   * @param {Flight} flight
   * @returns {Promise<Verdict | undefined>} `undefined` if it must be asked some other way.
   */
  async ask(flight) {
    const { question } = flight;
    const id = ++this.#lastId;
    const text = JSON.stringify({
      ...(question.check === undefined ? { type: "validate", id } : { type: "check", id, token: question.token }),
      request: bodyOf(question, this.#settings),
      correlation_id: question.correlationId,
    });
    const bytes = Buffer.byteLength(text);
    if (this.#state !== "open" || bytes > MAX_MESSAGE_BYTES || LONE_SURROGATE.test(text)) return undefined;
    return new Promise((resolve) => {
      this.#queued.add({ id, flight, text, bytes, resolve });
      this.#sendQueued();
    });
  }

  /** Releases the lease now, and closes once the questions under way have their answers. */
  retire() {
    this.#release();
    this.#state = "retiring";
    this.#sendQueued();
  }

  /** Releases the lease, and hands back the questions under way. It resolves when the socket has closed. */
  close() {
    if (this.#state === "closed") return this.#ended;
    if (this.#state === "open") this.#release();
    this.#state = "closed";
    this.#socket.close(1000);
    for (const { timer } of this.#asked.values()) clearTimeout(timer);
    for (const { resolve } of [...this.#asked.values(), ...this.#queued]) resolve();
    this.#asked.clear();
    this.#queued.clear();
    this.#observer.measure({ type: "connection", node: this.#node, state: "closed" });
    return this.#ended;
  }

  #release() {
    this.#lease.release();
    this.#answers.clear();
    this.#socket.send(JSON.stringify({ type: "release" }));
  }

  /** @param {string} reason */
  #fail(reason) {
    if (this.#state === "closed") return;
    this.#owner.lost(reason);
    this.close();
  }

  /** @param {string} text */
  #send(text) {
    // Only the "close" event, which is on its way, says whether the node is at fault. It hands back the questions too.
    if (this.#socket.readyState !== this.#socket.OPEN) return;
    if (this.#socket.bufferedAmount > MAX_REPLY_BYTES) this.#fail("it is not reading");
    else this.#socket.send(text);
  }

  /** @param {Instant} instant */
  #renewIfDue(instant) {
    if (!this.#lease.wantsRenewal(instant)) return;
    const id = ++this.#lastId;
    this.#lease.asked(id, instant);
    this.#send(JSON.stringify({ type: "renew", id }));
    this.#owner.renewing();
  }

  #sendQueued() {
    for (const queued of this.#queued) {
      if (this.#asked.size >= MAX_QUESTIONS || this.#askedBytes + queued.bytes > MAX_QUESTION_BYTES) return;
      this.#queued.delete(queued);
      if (steady() < queued.flight.deadline) this.#sendQuestion(queued);
      else queued.resolve();
    }
    if (this.#state === "retiring" && this.#asked.size === 0) this.close();
  }

  /** @param {Queued} queued */
  #sendQuestion(queued) {
    // When the event loop has been blocked, timers run before the socket is read, and the answer may be waiting there.
    const expire = () => setImmediate(() => this.#asked.has(queued.id) && this.#fail("it did not answer in time"));
    const sent = now();
    this.#asked.set(queued.id, { ...queued, sent, timer: setTimeout(expire, this.#settings.timeout).unref() });
    this.#askedBytes += queued.bytes;
    queued.flight.sending();
    this.#renewIfDue(sent);
    this.#send(queued.text);
  }

  /**
   * @param {string} text
   * @returns {boolean} Whether it was well formed.
   */
  #receive(text) {
    const message = parsed(text);
    switch (message?.type) {
      case "lease":
        return this.#receiveLease(message);
      case "answer":
        return this.#receiveAnswer(message, text.length);
      case "forget":
        return this.#receiveForget(message);
      default:
        return typeof message?.type === "string";
    }
  }

  /** @param {Record<string, unknown>} message */
  #receiveLease({ id, ms }) {
    if (!isId(id) || !isCount(ms)) return false;
    this.#lease.granted(id, ms, now());
    this.#observer.measure({ type: "lease", node: this.#node, ms });
    return true;
  }

  /**
   * @param {Record<string, any>} message
   * @param {number} length
   */
  #receiveAnswer({ id, status, body, keep_ms: keepMs = 0, tags }, length) {
    if (!isId(id) || !isCount(status) || !isCount(keepMs) || (keepMs > 0 && !isTags(tags))) return false;
    const asked = this.#asked.get(id);
    if (asked === undefined) return true;
    if (status >= 500 && body?.code !== "overloaded") {
      this.#fail(`it answered ${status} ${codeFrom(body?.code, "with no code")}`);
      return true;
    }
    clearTimeout(asked.timer);
    this.#asked.delete(id);
    this.#askedBytes -= asked.bytes;

    const { key, question } = asked.flight;
    const reply = { status, body, source: /** @type {const} */ ("socket") };
    const verdict = isFailure(status) ? undefined : verdictOf(question, reply, this.#settings.issuer);
    if (verdict?.outcome === "ok" && keepMs > 0 && question.proof === undefined && length <= MAX_KEPT_LENGTH) {
      this.#answers.keep(key, { ...verdict, source: "memory" }, after(asked.sent, keepMs), tags);
    } else {
      this.#answers.delete(key);
    }
    asked.resolve(verdict);
    this.#sendQueued();
    return true;
  }

  /** @param {Record<string, unknown>} message */
  #receiveForget({ id, all, tags }) {
    if (!isId(id)) return false;
    const before = this.#answers.size.answers;
    // A later release may have other ways to say what to forget, and forgetting everything is right for any of them.
    if (!all && isTags(tags)) this.#answers.forget(tags);
    else this.#answers.clear();
    const answers = before - this.#answers.size.answers;
    this.#send(JSON.stringify({ type: "forgot", id }));
    this.#observer.measure({ type: "forget", node: this.#node, answers });
    return true;
  }
}

/** @param {unknown} id */
const isId = (id) => typeof id === "number" || typeof id === "string";

/**
 * @param {unknown} value
 * @returns {value is number}
 */
function isCount(value) {
  return Number.isSafeInteger(value) && Number(value) >= 0;
}

/**
 * @param {unknown} tags
 * @returns {tags is string[]}
 */
function isTags(tags) {
  return Array.isArray(tags) && tags.every((tag) => typeof tag === "string");
}
