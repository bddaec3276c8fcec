// A web application for one person, built on openid-client. Each page shows as JSON what the library returned.
import { createServer } from "node:http";
import process from "node:process";
import * as oidc from "openid-client";

const { port, issuer, client_id: id, client_secret: secret } = JSON.parse(process.argv[2]);
const origin = `http://localhost:${port}`;

const authentication = secret ? oidc.ClientSecretBasic(secret) : oidc.None();
const config = await oidc.discovery(new URL(issuer), id, undefined, authentication);
// Without this, the library trusts TLS and does not check an ID token's signature.
oidc.enableNonRepudiationChecks(config);

let checks;
let identity;
let tokens;

const routes = {
  async "/sign-in"() {
    checks = {
      pkceCodeVerifier: oidc.randomPKCECodeVerifier(),
      expectedState: oidc.randomState(),
      expectedNonce: oidc.randomNonce(),
      maxAge: 600,
    };
    return oidc.buildAuthorizationUrl(config, {
      redirect_uri: `${origin}/callback`,
      scope: "openid profile email",
      state: checks.expectedState,
      nonce: checks.expectedNonce,
      max_age: checks.maxAge,
      code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
      code_challenge_method: "S256",
    });
  },
  async "/callback"(url) {
    tokens = await oidc.authorizationCodeGrant(config, url, checks);
    identity = { token: tokens.id_token, claims: tokens.claims() };
    return { tokens, claims: identity.claims };
  },
  "/userinfo": () => oidc.fetchUserInfo(config, tokens.access_token, identity.claims.sub),
  async "/refresh"() {
    tokens = await oidc.refreshTokenGrant(config, tokens.refresh_token);
    return tokens;
  },
  "/sign-out": () =>
    oidc.buildEndSessionUrl(config, {
      id_token_hint: identity.token,
      post_logout_redirect_uri: `${origin}/signed-out`,
      state: "farewell",
    }),
  "/signed-out": (url) => Object.fromEntries(url.searchParams),
};

async function answer(url) {
  try {
    return (await routes[url.pathname]?.(url)) ?? {};
  } catch (failure) {
    const challenge = failure.cause?.[0]?.parameters;
    return { error: failure.error ?? challenge?.error ?? `${failure}: ${failure.cause?.message}` };
  }
}

createServer(async (request, response) => {
  const result = await answer(new URL(request.url, origin));
  if (result instanceof URL) {
    response.writeHead(303, { location: result.href }).end();
  } else {
    response.writeHead(200, { "content-type": "text/plain; charset=utf-8" }).end(JSON.stringify(result));
  }
}).listen(port, "127.0.0.1");
