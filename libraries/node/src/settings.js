// The constructor's options, checked and completed. No message repeats a value, which might be a secret.
import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { hostname } from "node:os";
import { createSecureContext } from "node:tls";
import { expect, expectOnly, expectUrl, httpUrl } from "./expect.js";
import { resourceFrom } from "./resource.js";

/** @import { Options, TlsOptions } from "../types/index.js" */
/** @typedef {ReturnType<typeof settingsFrom>} Settings */

const TEXTS = /** @type {const} */ (["clientId", "clientSecret", "audience", "tenant", "issuer", "name", "publicUrl"]);
const NUMBERS = /** @type {const} */ (["timeout", "deadline", "maxAnswers"]);
const OTHERS = ["tls", "logger", "metrics", "dpopNonce", "protectedResource"];
// The most that a timer takes.
const MAX_NUMBER = 2 ** 31 - 1;

/** @param {Options} options */
export function settingsFrom(options) {
  expectOnly(options, "the options", ["nodes", ...TEXTS, ...NUMBERS, ...OTHERS]);
  for (const name of TEXTS) {
    const value = options[name];
    expect(value === undefined || (typeof value === "string" && value !== ""), `${name} must be a non-empty string`);
  }
  for (const name of NUMBERS) {
    const value = options[name];
    const fits = value === undefined || (Number.isInteger(value) && value >= 1 && value <= MAX_NUMBER);
    expect(fits, `${name} must be a whole number from 1 to ${MAX_NUMBER}`);
  }
  const { nodes, audience, tenant, issuer, tls, metrics, logger = console, name = defaultName() } = options;
  const { timeout = 2000, deadline = 5000, maxAnswers = 10_000, publicUrl, dpopNonce = false } = options;
  expect(Array.isArray(nodes) && nodes.length > 0, "nodes must be an array of at least one URL");
  expect(tenant !== "*" || audience !== undefined, 'tenant "*" needs an audience');
  expect(/^[ -~]{1,128}$/.test(name), "name must be at most 128 printable ASCII characters");
  expect(typeof logger?.warn === "function", "logger must have a method warn");
  expect(metrics === undefined || typeof metrics === "function", "metrics must be a function");
  expect(typeof dpopNonce === "boolean", "dpopNonce must be true or false");

  const secureContext = tls === undefined ? undefined : contextFrom(tls);
  return {
    nodes: nodes.map((node, index) => nodeUrl(node, `nodes[${index}]`, secureContext !== undefined)),
    authorization: authorizationFrom(options),
    tls: { secureContext, rejectUnauthorized: true },
    hasCertificate: tls?.cert !== undefined,
    publicUrl: publicUrl === undefined ? httpUrl(audience)?.origin : baseOf(expectUrl(publicUrl, "publicUrl")),
    resource: resourceFrom(options),
    ...{ audience, tenant, issuer, timeout, deadline, maxAnswers, name, logger, metrics, dpopNonce },
  };
}

function defaultName() {
  // The global, since importing node:process opens the application's standard input and makes it non-blocking.
  return `${hostname().replace(/[^!-~]/g, "?").slice(0, 100)}/${process.pid}`;
}

/**
 * @param {string} text
 * @param {string} what
 * @param {boolean} needsTls
 */
function nodeUrl(text, what, needsTls) {
  const url = expectUrl(text, what);
  expect(!needsTls || url.protocol === "https:", `${what} must be https://, because tls is set`);
  return baseOf(url);
}

/**
 * Without a slash at its end.
 * @param {URL} url
 */
const baseOf = (url) => url.origin + url.pathname.replace(/\/+$/, "");

/** @param {Options} options */
function authorizationFrom({ clientId, clientSecret, tls }) {
  if (clientId === undefined) {
    expect(clientSecret === undefined, "clientSecret needs a clientId");
    return undefined;
  }
  expect(clientSecret !== undefined || tls?.cert !== undefined, "clientId needs a clientSecret, or tls.cert");
  // A node decodes the id, which may have a colon (RFC 6749 §2.3.1), and takes the secret as it is.
  return `Basic ${Buffer.from(`${encodeURIComponent(clientId)}:${clientSecret ?? ""}`).toString("base64")}`;
}

/** @param {TlsOptions} tls */
function contextFrom(tls) {
  expectOnly(tls, "tls", ["ca", "cert", "key"]);
  expect((tls.cert === undefined) === (tls.key === undefined), "tls.cert and tls.key must be given together");
  try {
    const [ca, cert, key] = [tls.ca, tls.cert, tls.key].map((pem) => (pem === undefined ? pem : Buffer.from(pem)));
    // A context takes anything at all as its authority, and then trusts nobody.
    for (const pem of [ca, cert]) if (pem) new X509Certificate(pem);
    return createSecureContext({ ca, cert, key });
  } catch (error) {
    const { code } = /** @type {NodeJS.ErrnoException} */ (error);
    expect(false, `tls must have the contents of PEM files, and a key that matches its certificate (${code})`);
  }
}
