// oidc-provider with Quorate's paths and one client. Its tokens are ES256 JWTs, or opaque for the resource
// `urn:opaque`, since it introspects no other kind.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import process from "node:process";
import Provider from "oidc-provider";

const { port, id, secret } = JSON.parse(process.env.SETTINGS);
const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });

const servers = {
  "urn:jwt": { scope: "read write", audience: "api", accessTokenFormat: "jwt", jwt: { sign: { alg: "ES256" } } },
  "urn:opaque": { scope: "read write", audience: "api", accessTokenFormat: "opaque" },
};

// The library's own store in memory forgets all but the last thousand or so entries.
class Store {
  #entries = new Map();

  async upsert(key, payload) {
    this.#entries.set(key, payload);
  }

  async find(key) {
    return this.#entries.get(key);
  }
}

const provider = new Provider(`http://127.0.0.1:${port}`, {
  adapter: Store,
  clients: [
    {
      client_id: id,
      client_secret: secret,
      grant_types: ["client_credentials"],
      response_types: [],
      id_token_signed_response_alg: "ES256",
    },
  ],
  jwks: { keys: [privateKey.export({ format: "jwk" })] },
  cookies: { keys: [randomUUID()] },
  routes: { token: "/oauth/token", introspection: "/oauth/introspect" },
  ttl: { ClientCredentials: 3600 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    resourceIndicators: {
      defaultResource: () => "urn:jwt",
      getResourceServerInfo: (context, resource) => servers[resource],
    },
  },
});

provider.listen(port, "127.0.0.1");
