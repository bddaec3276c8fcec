// Lets a test call a script's functions, as POST /NAME with JSON, and see the requests that each call made.
import { createServer } from "node:http";
import { json } from "node:stream/consumers";

let exchanges = [];

/** A `fetch` that notes what passes. */
export async function recorded(url, options = {}) {
  const response = await fetch(url, options);
  const refusal = response.ok ? {} : await response.clone().json().catch(() => ({}));
  exchanges.push({
    url: String(url),
    headers: Object.fromEntries(new Headers(options.headers)),
    form: options.body instanceof URLSearchParams ? Object.fromEntries(options.body) : {},
    status: response.status,
    error: refusal.error ?? refusal.code ?? null,
    node: response.headers.get("x-node"),
  });
  return response;
}

/** Calls come one at a time. `nameOf` gives what a test is told of an error. */
export function serve(port, calls, nameOf) {
  createServer(async (request, response) => {
    exchanges = [];
    let outcome;
    try {
      outcome = { result: (await calls[request.url.slice(1)](await json(request))) ?? {} };
    } catch (failure) {
      outcome = { error: nameOf(failure) ?? failure.stack };
    }
    response.end(JSON.stringify({ ...outcome, exchanges }));
  }).listen(port, "127.0.0.1");
}
