// A loop of calls to the library or to jose. calls.rs gives the lines that it reads and prints.
//
// V8 keeps a string's hash, so each call decodes its token from bytes, as a request would. That is timed too.
import { Buffer } from "node:buffer";
import { performance } from "node:perf_hooks";
import process from "node:process";
import { createInterface } from "node:readline";
import { setImmediate } from "node:timers/promises";
import { errors, importJWK, jwtVerify } from "jose";
import { Quorate, Rejected } from "quorate";

const { nodes, client_id, client_secret, issuer, audience, jwk } = JSON.parse(process.env.SETTINGS);
const task = JSON.parse(process.env.TASK);

const calls = {
  authenticate() {
    const quorate = new Quorate({ nodes, clientId: client_id, clientSecret: client_secret, issuer, audience });
    return (token) => quorate.authenticate(token);
  },
  async jose() {
    const [key, options] = [await importJWK(jwk), { algorithms: ["ES256"], issuer, audience }];
    return (token) => jwtVerify(token, key, options);
  },
};
const call = await calls[task.call]();

async function onePass(tokens) {
  let next = 0;
  const caller = async () => {
    while (next < tokens.length) await call(tokens[next++].toString("latin1"));
  };
  await Promise.all(Array.from({ length: task.together }, caller));
  // Promises that are already settled never let the event loop turn, as it does between a server's requests.
  await setImmediate();
}

const refusal = await call(task.forged).catch((error) => error);
if (!(refusal instanceof Rejected || refusal instanceof errors.JWSSignatureVerificationFailed)) {
  throw new Error("a forged token was not refused", { cause: refusal });
}

let tokens;
for await (const line of createInterface({ input: process.stdin })) {
  if (tokens === undefined) {
    tokens = line.split(" ").map((token) => Buffer.from(token));
    await onePass(tokens);
    console.log("ready");
  } else {
    const started = performance.now();
    let count = 0;
    for (; performance.now() - started < Number(line); count += tokens.length) await onePass(tokens);
    console.log(`result ${count} ${(performance.now() - started) / 1000}`);
  }
}
