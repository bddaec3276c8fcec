// A node that finds every token valid, and clocks that a test can move, for what takes a real cluster minutes to show.
import { once } from "node:events";
import { createServer } from "node:http";
import { performance } from "node:perf_hooks";
import { setImmediate } from "node:timers/promises";
import { Quorate } from "quorate";
import { WebSocketServer } from "ws";

export const LEASE_MS = 600_000;
export const SECRET = "the-client's-secret";
const BODY = { valid: true, allowed: true, claims: { sub: "ada", tenant_id: "default", roles: [{ name: "reader" }] } };

/**
 * A status in `refusal` refuses handshakes. An array in `held` collects answers, for the test to send.
 * `stream` is the newest handshake's. `body` is every answer's.
 */
export async function fakeNode(t) {
  const node = { refusal: undefined, held: undefined, handshakes: 0, received: [], requests: [], body: BODY };
  const sockets = new WebSocketServer({ noServer: true });
  const server = createServer((request, response) => response.end(JSON.stringify(node.body)));
  server.on("upgrade", (request, stream, head) => {
    node.handshakes++;
    node.stream = stream;
    if (node.refusal) stream.end(`HTTP/1.1 ${node.refusal} No\r\nContent-Length: 0\r\n\r\n`);
    else sockets.handleUpgrade(request, stream, head, (socket) => socket.on("message", (data) => reply(socket, data)));
  });

  function reply(socket, data) {
    const { type, id, request } = JSON.parse(data);
    const send = (message) => socket.send(JSON.stringify({ id, ...message }));
    const answer = () => send({ type: "answer", status: 200, body: node.body, keep_ms: LEASE_MS, tags: ["ada"] });
    node.received.push(type);
    if (request) node.requests.push(request);
    if (type === "renew") send({ type: "lease", ms: LEASE_MS });
    else if (type !== "release" && node.held) node.held.push(answer);
    else if (type !== "release") answer();
  }

  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close());
  return Object.assign(node, { url: `http://127.0.0.1:${server.address().port}` });
}

export function clientOf(t, nodes, options = {}) {
  const [events, warnings] = [[], []];
  const quorate = new Quorate({
    nodes: nodes.map((node) => node.url),
    ...{ clientId: "api", clientSecret: SECRET, timeout: 20_000, deadline: 20_000 },
    logger: { warn: (message) => warnings.push(message) },
    metrics: (event) => events.push(event),
    ...options,
  });
  t.after(() => quorate.close());
  const sourceOf = async (token) => {
    await quorate.authenticate(token);
    return events.findLast(({ type }) => type === "validate").source;
  };
  return { quorate, events, warnings, sourceOf };
}

/** What is added to each clock. */
export function movableClocks(t) {
  const ahead = { steady: 0, wall: 0 };
  const [steady, wall] = [performance.now.bind(performance), Date.now];
  t.mock.method(performance, "now", () => steady() + ahead.steady);
  t.mock.method(Date, "now", () => wall() + ahead.wall);
  return ahead;
}

export async function until(condition) {
  const patience = AbortSignal.timeout(20_000);
  while (!condition()) await setImmediate(undefined, { signal: patience });
}
