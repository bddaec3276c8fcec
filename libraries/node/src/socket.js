// Opening the WebSocket to one node.
import { WebSocket } from "ws";

/** @import { Settings } from "./settings.js" */
/** @typedef {{ reason: string, status?: number }} Failure */

export const MAX_REPLY_BYTES = 4 * 1024 * 1024;
export const CLOSE_TIMEOUT_MS = 1000;

/**
 * Neither the socket nor the wait for it keeps the process alive.
 * @template T
 * @param {string} node
 * @param {Settings} settings
 * @param {AbortSignal} signal
 * @param {(socket: WebSocket) => T} adopt Called as it opens, so that no message is missed.
 * @returns {Promise<T | Failure>}
 */
export function openSocket(node, { authorization, name, tls, timeout }, signal, adopt) {
  return new Promise((resolve) => {
    const options = {
      ...tls,
      headers: { authorization, "x-holder-name": name },
      followRedirects: false,
      perMessageDeflate: false,
      maxPayload: MAX_REPLY_BYTES,
      closeTimeout: CLOSE_TIMEOUT_MS,
      /** @param {import("node:http").ClientRequest} request */
      finishRequest: (request) => request.on("socket", (stream) => stream.unref()).end(),
    };
    const socket = new WebSocket(`${node.replace(/^http/, "ws")}/v1/lease`, options);

    /** @param {T | Failure} outcome */
    const settle = (outcome) => {
      clearTimeout(timer);
      signal.removeEventListener("abort", abandon);
      resolve(outcome);
    };
    /** @param {Failure} failure */
    const fail = (failure) => {
      settle(failure);
      socket.terminate();
    };
    /** @param {NodeJS.ErrnoException} error */
    const onError = (error) => fail({ reason: error.code ?? "the handshake failed" });
    const abandon = () => fail({ reason: "it did not answer in time" });
    const timer = setTimeout(abandon, timeout).unref();

    signal.addEventListener("abort", abandon);
    socket.on("error", onError);
    socket.on("unexpected-response", (_, { statusCode: status }) => fail({ reason: `it answered ${status}`, status }));
    socket.on("open", () => settle(adopt(socket.off("error", onError))));
  });
}
