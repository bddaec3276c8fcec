// A request passes down through these, and stops at the first that knows the answer:
//
//   express, fastify, guard   find the token in a request, and turn a refusal into a response
//   challenge, resource       tell a refused caller what to do next, and where to sign in
//   quorate, user             the public calls
//   holder                    looks in memory, and has requests that come together ask once
//   dialer, connection        the WebSocket, with the lease and the answers that belong to it
//   http                      asks when there is no WebSocket
//
// The numbered rules are those of docs/reference/lease-protocol.md.
export { Denied, QuorateError, Rejected, Unavailable } from "./errors.js";
export { Quorate } from "./quorate.js";
