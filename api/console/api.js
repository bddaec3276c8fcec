// Calls to the node that served the page. The credential is in a cookie that no script can read.

const PATIENCE_MS = 30_000;

export class Problem extends Error {
  constructor(status, { code, detail, correlation_id: correlationId }) {
    const text = detail ?? `the answer was ${status}`;
    // A detail that starts with a field's name keeps its spelling.
    super(/^[a-z]+ /.test(text) ? `${text[0].toUpperCase()}${text.slice(1)}.` : text);
    Object.assign(this, { status, code, correlationId });
  }
}

/** Tags a path, and escapes what is put into it. */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

export function withQuery(url, query) {
  const given = Object.entries(query).filter(([, value]) => value);
  return given.length ? `${url}${url.includes("?") ? "&" : "?"}${new URLSearchParams(given)}` : url;
}

/** URLs are relative, so that the console works under a proxy's prefix. */
export async function send(method, url, body) {
  // A browser would take such an id as a step up, and send the request to the record's parent.
  if (/\/\.\.?(\/|\?|$)/.test(url)) throw new Problem(400, { detail: "an id of dots cannot be used in a browser" });
  const headers = body ? { "content-type": "application/json" } : {};
  const request = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(PATIENCE_MS) };
  const reply = await fetch(url, request).catch(() => {
    throw new Problem(0, { detail: "this node does not answer. Open the console on another" });
  });
  const answer = parse(await reply.text());
  if (!reply.ok) throw Object.assign(new Problem(reply.status, answer), { answer });
  return answer;
}

function parse(text) {
  // A user's id can be a number that is too long for a double.
  const exact = (_, value, raw) =>
    Number.isInteger(value) && !Number.isSafeInteger(value) ? (raw?.source ?? value) : value;
  try {
    return JSON.parse(text, exact);
  } catch {
    return {};
  }
}

let refreshing = null;

/** Whether a user's session could be refreshed. Calls that fail together share one try. */
export function refresh() {
  refreshing ??= send("POST", "v1/auth/refresh")
    .then(
      () => true,
      (problem) => (problem.status === 401 ? false : Promise.reject(problem)),
    )
    .finally(() => (refreshing = null));
  return refreshing;
}

/** For pages behind the sign-in. A session that has ended raises `signedout` on the window. */
export async function call(method, url, body) {
  try {
    return await send(method, url, body);
  } catch (problem) {
    if (problem.status !== 401 || ["invalid_credentials", "invalid_otp"].includes(problem.code)) throw problem;
    if (document.body.dataset.role === "user" && (await refresh())) return send(method, url, body);
    dispatchEvent(new Event("signedout"));
    throw problem;
  }
}

/** Runs `step` now, and again after each pause while the tab is in view, until `signal` is aborted. */
export async function every(pauseMs, signal, step) {
  while (!signal.aborted) {
    if (!document.hidden) await step();
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
  }
}
