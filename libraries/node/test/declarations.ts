// Compiles only while the source has exactly what ../types declares.
import * as declaredIndex from "../types/index.js";
import * as declaredExpress from "../types/express.js";
import * as declaredFastify from "../types/fastify.js";
import * as index from "../src/index.js";
import * as express from "../src/express.js";
import * as fastify from "../src/fastify.js";
import type { User } from "../src/user.js";

type Fits<Actual extends Declared, Declared> = Actual;
type Undeclared<Actual, Declared> = Exclude<keyof Actual, keyof Declared>;

export type Agreement = [
  Fits<typeof index, typeof declaredIndex>,
  Fits<typeof express, typeof declaredExpress>,
  Fits<typeof fastify, typeof declaredFastify>,
  Fits<User, declaredIndex.User>,
  Fits<Undeclared<typeof index, typeof declaredIndex>, never>,
  Fits<Undeclared<typeof express, typeof declaredExpress>, never>,
  Fits<Undeclared<typeof fastify, typeof declaredFastify>, never>,
  Fits<Undeclared<User, declaredIndex.User>, never>,
  Fits<Undeclared<index.Quorate, declaredIndex.Quorate>, never>,
  Fits<Undeclared<index.Rejected, declaredIndex.Rejected>, never>,
  Fits<Undeclared<index.Denied, declaredIndex.Denied>, never>,
  Fits<Undeclared<index.Unavailable, declaredIndex.Unavailable>, never>,
];
