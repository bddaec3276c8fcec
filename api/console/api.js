// Calls to the node that served the page. No script can read a whole credential: a user's is in a cookie, and an
// operator's is half in a cookie and half in this origin's storage.

import { fromJson, toJson } from "./json.js";

const PATIENCE_MS = 30_000;
/** These are posted, and change nothing. */
const QUESTIONS = /\/(verdicts|verify|user-lookup)$/;
const HALF = "quorate-console";

export const keepHalf = (half) => (half ? localStorage.setItem(HALF, half) : localStorage.removeItem(HALF));
export const storedCredential = () => ({ half: localStorage.getItem(HALF) });

/**
 * Cookies and storage are the whole browser's, so a sign-in in one tab changes them under every other. A tab therefore
 * keeps the `credential` of whom it shows, an operator's `{half}` or a user's `{session}`, and a node refuses it beside
 * anyone else's cookie. After a refusal, `recover()` says whether the same person has a new one.
 */
export const tab = { credential: null, recover: async () => false };

export class Problem extends Error {
  constructor(status, { code, detail, correlation_id: correlationId }) {
    // Only an operator can do anything about the cluster.
    if (code === "no_quorum" && !tab.credential?.half) detail = "the service cannot do that just now; try again soon";
    // Nobody has seen the body in which that is a place.
    const text = detail?.replace(/ at line \d+ column \d+$/, "") ?? `the answer was ${status}`;
    // A detail that starts with a field's name keeps its spelling.
    super(/^[a-z]+ /.test(text) ? `${text[0].toUpperCase()}${text.slice(1)}.` : text);
    Object.assign(this, { status, code, correlationId });
  }

  /** Whether it is no answer to what was asked: the reply was lost, or the node could not know. */
  get isIndefinite() {
    return this.status === 0 || this.status >= 500;
  }

  get mayPass() {
    return this.isIndefinite || this.status === 429;
  }
}

const silence = () => Promise.reject(new Problem(0, { detail: "no reply came from this node" }));

/** Tags a path, and escapes what is put into it. */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

export function withQuery(url, query) {
  const given = Object.entries(query).filter(([, value]) => value);
  return given.length ? `${url}${url.includes("?") ? "&" : "?"}${new URLSearchParams(given)}` : url;
}

/** The reply, if it is a good one. URLs are relative, so that the console works under a proxy's prefix. */
async function fetched(method, url, body, { etag, signal, as = tab.credential }) {
  // A browser would take such an id as a step up, and send the request to the record's parent.
  if (/\/\.\.?(\/|\?|$)/.test(url)) throw new Problem(400, { detail: "an id of dots cannot be used in a browser" });
  const headers = body ? { "content-type": "application/json" } : {};
  if (etag) headers["if-match"] = etag;
  if (as?.half) headers["x-quorate-console"] = as.half;
  if (as?.session) headers["x-quorate-session"] = as.session;
  const reply = await fetch(url, { method, headers, body: toJson(body), signal }).catch(silence);
  if (reply.ok) return reply;
  const answer = parse(await reply.text().catch(() => ""));
  throw Object.assign(new Problem(reply.status, answer), { answer });
}

export async function send(method, url, body, { patienceMs = PATIENCE_MS, ...options } = {}) {
  const reply = await fetched(method, url, body, { ...options, signal: AbortSignal.timeout(patienceMs) });
  return parse(await reply.text().catch(silence));
}

function parse(text) {
  try {
    return fromJson(text);
  } catch {
    return {};
  }
}

let refreshing = null;

/** Whether a user's session could be refreshed. Calls that fail together share one try. */
export function refresh() {
  refreshing ??= send("POST", "v1/auth/refresh", undefined, { as: {} })
    .then(
      () => true,
      // The second is for a tenant that has been suspended.
      (problem) => ([401, 403].includes(problem.status) ? false : Promise.reject(problem)),
    )
    .finally(() => (refreshing = null));
  return refreshing;
}

const isRefusal = (problem) => problem.status === 401 && problem.code !== "invalid_credentials";

/** Asks again if a user's access token had only expired, or if the same person has signed in again in another tab. */
async function signedIn(request) {
  // What a page that has been left still asks for must not go out under whatever cookie the browser has now.
  const attempt = () => (tab.credential ? request() : Promise.reject(new Problem(401, { detail: "sign in again" })));
  const again = (mend) => async (problem) =>
    isRefusal(problem) && (await mend(problem)) ? attempt() : Promise.reject(problem);
  return attempt()
    .catch(again(({ code }) => tab.credential?.session && code !== "session_changed" && refresh()))
    .catch(again(() => tab.recover()));
}

/** For pages behind the sign-in. A write that may or may not have been made raises `unknownoutcome` on the window. */
export async function call(method, url, body, options) {
  try {
    return await signedIn(() => send(method, url, body, options));
  } catch (problem) {
    if (problem.isIndefinite && method !== "GET" && !QUESTIONS.test(url)) {
      problem.message = `The outcome is unknown: the change may have been made. ${problem.message}`;
      problem.advice = "Look at the page before you try again.";
      dispatchEvent(new Event("unknownoutcome"));
    }
    if (problem.status === 403) dispatchEvent(new Event("forbidden"));
    throw problem;
  }
}

/** A change that fails with 412 unless the record at `recordUrl` still has `etag`. */
export async function callIfMatch(etag, method, url, body, recordUrl = url) {
  try {
    return await call(method, url, body, { etag });
  } catch (problem) {
    if (!etag || problem.code !== "upgrade_pending") throw problem;
  }
  // While a member runs release 1, the cluster compares no tags. Comparing them here leaves only a moment unguarded.
  const now = await call("GET", recordUrl);
  if (now.etag && now.etag !== etag) throw new Problem(412, { detail: "it has changed since it was read" });
  return call(method, url, body);
}

/** The whole file, however long that takes, as long as some of it keeps coming. */
export async function download(url) {
  const [stalled, chunks] = [new AbortController(), []];
  let timer;
  function wait() {
    clearTimeout(timer);
    timer = setTimeout(() => stalled.abort(), PATIENCE_MS);
  }
  const broken = () => Promise.reject(new Problem(0, { detail: "the download broke off" }));
  try {
    wait();
    const reply = await signedIn(() => fetched("GET", url, undefined, { signal: stalled.signal }));
    const reader = reply.body.getReader();
    for (let next; !(next = await reader.read().catch(broken)).done; wait()) chunks.push(new Blob([next.value]));
    return new Blob(chunks);
  } finally {
    clearTimeout(timer);
  }
}

/** The record, or null if there is none. */
export const find = (url) =>
  call("GET", url).catch((problem) => (problem.status === 404 ? null : Promise.reject(problem)));

/** Runs `step` now, and again after each pause while the tab is in view, until `signal` is aborted. */
export async function every(pauseMs, signal, step, { evenHidden } = {}) {
  while (!signal.aborted) {
    if (evenHidden || !document.hidden) await step();
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
  }
}
