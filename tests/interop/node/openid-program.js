// A program built on openid-client. Each call names its client, and the DPoP key to use, if any.
import process from "node:process";
import { exportJWK, generateKeyPair } from "jose";
import * as oidc from "openid-client";
import { recorded, serve } from "./remote.js";

const { port, issuer } = JSON.parse(process.argv[2]);
const metadata = (await oidc.discovery(new URL(issuer), "any")).serverMetadata();
const keys = new Map();

function configOf({ client_id: id, client_secret: secret, key }) {
  const usual = secret ? oidc.ClientSecretBasic(secret) : oidc.None();
  const config = new oidc.Configuration(metadata, id, {}, key ? oidc.PrivateKeyJwt(keys.get(key).privateKey) : usual);
  config[oidc.customFetch] = recorded;
  // The APIs that tests start have no TLS.
  oidc.allowInsecureRequests(config);
  return config;
}

/** Each call has a new handle, which has yet to learn a nonce. */
const asClient = (call) => (given) => {
  const config = configOf(given.client);
  return call(config, given, given.dpop ? { DPoP: oidc.getDPoPHandle(config, keys.get(given.dpop)) } : {});
};

const calls = {
  async makeKey({ algorithm }) {
    const [name, pair] = [crypto.randomUUID(), await generateKeyPair(algorithm)];
    keys.set(name, pair);
    return { name, jwk: await exportJWK(pair.publicKey) };
  },
  authorize: asClient(async (config, { parameters, pushed }, options) => {
    const checks = { pkceCodeVerifier: oidc.randomPKCECodeVerifier(), expectedState: oidc.randomState() };
    const all = {
      state: checks.expectedState,
      code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
      code_challenge_method: "S256",
      ...parameters,
    };
    if (pushed) return { checks, url: await oidc.buildAuthorizationUrlWithPAR(config, all, options) };
    if (options.DPoP) all.dpop_jkt = await options.DPoP.calculateThumbprint();
    return { checks, url: oidc.buildAuthorizationUrl(config, all) };
  }),
  redeem: asClient((config, { callback, checks }, options) =>
    oidc.authorizationCodeGrant(config, new URL(callback), checks, {}, options),
  ),
  refresh: asClient((config, { token }, options) => oidc.refreshTokenGrant(config, token, {}, options)),
  clientCredentials: asClient((config, _, options) => oidc.clientCredentialsGrant(config, {}, options)),
  grant: asClient((config, { type, parameters }, options) =>
    oidc.genericGrantRequest(config, type, parameters, options),
  ),
  startDevice: asClient((config, { parameters }) => oidc.initiateDeviceAuthorization(config, parameters)),
  pollDevice: asClient((config, { started }, options) =>
    oidc.pollDeviceAuthorizationGrant(config, started, {}, options),
  ),
  introspect: asClient((config, { token }) => oidc.tokenIntrospection(config, token)),
  revoke: asClient((config, { token }) => oidc.tokenRevocation(config, token)),
  userinfo: asClient((config, { token, subject }, options) => oidc.fetchUserInfo(config, token, subject, options)),
  get: asClient(async (config, { token, url }, options) => {
    return (await oidc.fetchProtectedResource(config, token, new URL(url), "GET", null, undefined, options)).json();
  }),
};

function nameOf(failure) {
  const challenge = failure instanceof oidc.WWWAuthenticateChallengeError ? failure.cause[0] : undefined;
  return challenge ? `${challenge.scheme} ${challenge.parameters.error ?? failure.status}` : failure.error;
}

serve(port, calls, nameOf);
