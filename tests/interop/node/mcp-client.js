// An MCP client built on the official SDK. It is told the server's URL, and nothing of who signs people in there.
import process from "node:process";
import { Client, DpopSession, StreamableHTTPClientTransport, UnauthorizedError } from "@modelcontextprotocol/client";
import { recorded, serve } from "./remote.js";

const { port, server, metadata, document, dpop } = JSON.parse(process.argv[2]);
const session = dpop ? await DpopSession.create() : undefined;
const saved = {};

const authProvider = {
  redirectUrl: metadata.redirect_uris[0],
  clientMetadata: metadata,
  clientMetadataUrl: document ?? undefined,
  dpop: () => session,
  clientInformation: () => saved.client,
  saveClientInformation: (client) => void (saved.client = client),
  tokens: () => saved.tokens,
  saveTokens: (tokens) => void (saved.tokens = tokens),
  codeVerifier: () => saved.verifier,
  saveCodeVerifier: (verifier) => void (saved.verifier = verifier),
  discoveryState: () => saved.discovery,
  saveDiscoveryState: (discovery) => void (saved.discovery = discovery),
  redirectToAuthorization: (url) => void (saved.authorizationUrl = url),
  invalidateCredentials: (what) => void delete saved[what],
};
const newTransport = () => new StreamableHTTPClientTransport(new URL(server), { authProvider, fetch: recorded });

const calls = {
  async callTool({ name }) {
    const client = new Client({ name: metadata.client_name, version: "1.0.0" });
    try {
      await client.connect(newTransport());
      return JSON.parse((await client.callTool({ name })).content[0].text);
    } finally {
      await client.close();
    }
  },
  finish: ({ callback }) => newTransport().finishAuth(new URL(callback).searchParams),
  // The SDK refreshes when a token is refused, whatever the reason, so this saves waiting for one to expire.
  spoilAccessToken: () => void (saved.tokens.access_token = "spoilt"),
  saved: () => saved,
};

serve(port, calls, (failure) => (failure instanceof UnauthorizedError ? "sign_in_needed" : undefined));
