// Checks of what a program passes in. No message repeats a value, which might be a secret.

/**
 * @param {boolean} condition
 * @param {string} message
 * @returns {asserts condition}
 */
export function expect(condition, message) {
  if (!condition) throw new TypeError(`quorate: ${message}`);
}

/**
 * A misspelt option must not pass, since one such as `audience` narrows who is admitted.
 * @param {object} options
 * @param {string} what
 * @param {readonly string[]} known
 */
export function expectOnly(options, what, known) {
  expect(typeof options === "object" && options !== null, `${what} must be an object`);
  const stranger = Object.keys(options).find((name) => !known.includes(name));
  if (stranger !== undefined) expect(false, `${what} can have ${known.join(", ")}, but not ${stranger}`);
}

/**
 * @param {string | undefined} text
 * @param {string} what
 */
export function expectUrl(text, what) {
  const url = httpUrl(text);
  expect(url !== undefined, `${what} must be http:// or https://, then a host`);
  const extras = url.username + url.password + url.search + url.hash;
  expect(extras === "", `${what} cannot have a user, a password, a query or a fragment`);
  return url;
}

/**
 * RFC 6749 §3.3. It is then safe between double quotes.
 * @param {unknown} scope
 */
export function expectScope(scope) {
  const fits = typeof scope === "string" && /^[!#-[\]-~]+$/.test(scope);
  expect(fits, "a scope must be one word of printable ASCII, with no double quote or backslash");
}

/** @param {string | undefined} text */
export function httpUrl(text = "") {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  return url !== undefined && /^https?:$/.test(url.protocol) ? url : undefined;
}
