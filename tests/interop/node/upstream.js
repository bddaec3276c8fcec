// oidc-provider as an upstream. Any name signs in, and /issued lists the tokens that it has given out.
// Every page is replaced, because the library's own load a font from the internet.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { createServer } from "node:http";
import process from "node:process";
import { text } from "node:stream/consumers";
import Provider from "oidc-provider";

const { port, clients } = JSON.parse(process.argv[2]);
const page = (body) => `<!doctype html><title>Upstream</title>${body}`;
const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });

const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: clients.map((client) => ({ grant_types: ["authorization_code", "refresh_token"], ...client })),
  jwks: { keys: [privateKey.export({ format: "jwk" })] },
  cookies: { keys: [randomUUID()] },
  claims: { email: ["email", "email_verified"], profile: ["name", "groups"] },
  conformIdTokenClaims: false,
  pkce: { required: () => true },
  issueRefreshToken: () => true,
  findAccount: (context, name) => ({ accountId: name, claims: (use) => claims(context.oidc.client, name, use) }),
  renderError(context, error) {
    context.body = JSON.stringify(error);
  },
  features: {
    devInteractions: { enabled: false },
    introspection: { enabled: true },
    revocation: { enabled: true },
    rpInitiatedLogout: {
      logoutSource(context, form) {
        context.body = page(`${form}<button form="op.logoutForm" name="logout" value="yes">Sign out</button>`);
      },
      postLogoutSuccessSource(context) {
        context.body = page("Signed out");
      },
    },
  },
});

function claims(client, name, use) {
  // Quorate's own ID tokens are bare, as the standard has them, so that it must ask userinfo.
  if (use === "id_token" && client.clientId === "quorate") {
    return { sub: name };
  }
  const email = `${name}@example.com`;
  return { sub: name, name, email, email_verified: name !== "unverified", groups: ["/staff", "/technicians"] };
}

async function signIn(request, response) {
  const { params } = await provider.interactionDetails(request, response);
  if (request.method === "GET") {
    response.writeHead(200, { "content-type": "text/html" });
    response.end(page('<form method="post"><input name="account"></form>'));
    return;
  }
  const accountId = new URLSearchParams(await text(request)).get("account");
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const signedIn = { login: { accountId }, consent: { grantId: await grant.save() } };
  await provider.interactionFinished(request, response, accountId ? signedIn : { error: "access_denied" });
}

const issued = [];
provider.on("grant.success", (context) => issued.push(context.body));

const protocol = provider.callback();
createServer((request, response) => {
  if (request.url === "/issued") {
    response.end(JSON.stringify({ items: issued }));
  } else if (request.url.startsWith("/interaction/")) {
    signIn(request, response).catch((failure) => response.writeHead(500).end(String(failure)));
  } else {
    protocol(request, response);
  }
}).listen(port, "127.0.0.1");
