// Asking by HTTP, from node to node and round again. Nothing that it learns is kept.
import { Buffer } from "node:buffer";
import http from "node:http";
import https from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import { jittered, steady, within } from "./clock.js";
import { MOVE_BACK_MS } from "./dialer.js";
import { bodyOf } from "./question.js";
import { MAX_REPLY_BYTES } from "./socket.js";
import { isFailure, parsed, unavailable, verdictOf } from "./verdict.js";

/** @import { Flight } from "./holder.js" */
/** @import { Question } from "./question.js" */
/** @import { Settings } from "./settings.js" */
/** @import { Verdict } from "./verdict.js" */

const ROUNDS = 3;
const BACKOFF_MS = 100;
// Idle connections are closed from this end, ahead of any proxy that would do it unannounced.
const POOL = { keepAlive: true, maxSockets: 64, timeout: 5000 };

export class HttpNodes {
  #settings;
  #plain = new http.Agent(POOL);
  #secure;
  /** The node that answered last, which saves each question from waiting for a dead one ahead of it. */
  #preferred = { index: 0, until: -Infinity };
  #closed = false;

  /** @param {Settings} settings */
  constructor(settings) {
    this.#settings = settings;
    this.#secure = new https.Agent({ ...POOL, ...settings.tls });
  }

  /**
   * @param {Flight} flight
   * @param {number} first The index of the node to begin at.
   * @returns {Promise<Verdict>}
   */
  async ask(flight, first = steady() < this.#preferred.until ? this.#preferred.index : 0) {
    const { nodes, timeout, issuer } = this.#settings;
    let failure = "the deadline passed";
    for (let tries = 0; tries < ROUNDS * nodes.length; tries++) {
      if (tries > 0 && tries % nodes.length === 0) {
        await sleep(jittered((BACKOFF_MS * tries) / nodes.length), undefined, { ref: false });
      }
      const left = flight.deadline - steady();
      if (left <= 0 || this.#closed) break;
      const index = (first + tries) % nodes.length;
      flight.sending();
      const reply = await this.#post(nodes[index], flight.question, Math.min(timeout, left));
      if (typeof reply !== "string" && !isFailure(reply.status)) {
        if (index !== this.#preferred.index) this.#preferred = { index, until: steady() + MOVE_BACK_MS };
        else if (tries > 0) this.#preferred.until = steady() + MOVE_BACK_MS;
        return verdictOf(flight.question, { ...reply, source: "http" }, issuer);
      }
      failure = `${nodes[index]}: ${typeof reply === "string" ? reply : `it answered ${reply.status}`}`;
    }
    return unavailable(failure);
  }

  close() {
    this.#closed = true;
    this.#plain.destroy();
    this.#secure.destroy();
  }

  /**
   * @param {string} node
   * @param {Question} question
   * @param {number} timeout
   * @returns {Promise<{ status: number, body: unknown } | string>} The reply, or why there is none.
   */
  async #post(node, question, timeout) {
    const { token, check, correlationId } = question;
    const [client, agent] = node.startsWith("https:") ? [https, this.#secure] : [http, this.#plain];
    const route = check === undefined ? "/v1/validate" : "/v1/check";
    const request = client.request(node + route, { method: "POST", agent });
    request.setHeader("content-type", "application/json");
    if (check !== undefined) request.setHeader("authorization", `Bearer ${token}`);
    if (correlationId !== undefined) request.setHeader("x-correlation-id", correlationId);
    const reply = replyTo(request).catch((error) => String(error.code ?? "the request failed"));
    request.end(JSON.stringify(bodyOf(question, this.#settings)));
    const outcome = (await within(timeout, reply)) ?? "it did not answer in time";
    if (typeof outcome === "string") request.destroy();
    return outcome;
  }
}

/** @param {http.ClientRequest} request */
async function replyTo(request) {
  /** @type {http.IncomingMessage} */
  const response = await new Promise((resolve, reject) => request.on("response", resolve).on("error", reject));
  const chunks = [];
  let bytes = 0;
  for await (const chunk of response) {
    bytes += chunk.length;
    if (bytes > MAX_REPLY_BYTES) return "its reply is too long";
    chunks.push(chunk);
  }
  return { status: response.statusCode ?? 0, body: parsed(Buffer.concat(chunks).toString()) };
}
