// Who is at the console, and signing in and out.

import { Problem, keepHalf, path, refresh, send, storedCredential, withQuery } from "./api.js";

const LEAVER = "quorate-console-leaver";

const unless = (statuses) => (problem) => (statuses.includes(problem.status) ? problem : Promise.reject(problem));
const ask = (url, as, statuses) => send("GET", url, undefined, { as }).catch(unless(statuses));

/** A tenant can name another role that makes an admin, in a setting that only its admins can read. */
async function isAdmin({ user, tenant_id: tenant }, credential) {
  if (!user?.roles.length) return false;
  if (user.roles.includes("admin")) return true;
  return !((await ask(path`v1/tenants/${tenant}`, credential, [401, 403])) instanceof Problem);
}

async function findUser() {
  let me = await ask("v1/me", {}, [401, 403]);
  if (me instanceof Problem && (await refresh())) me = await ask("v1/me", {}, [401, 403]);
  if (me instanceof Problem) return null;
  const credential = { session: me.session_id };
  const [key, name] = [`${me.tenant_id}/${me.user?.id ?? me.subject}`, me.user?.email || me.user?.name || me.subject];
  return { me, credential, key, name, isAdmin: await isAdmin(me, credential) };
}

/**
 * Whoever is signed in in this browser: `{operator}` or `{me, isAdmin}`, with their `name`, a `key` that is nobody
 * else's, and the `credential` for a tab that acts as them. If there are both, it is the operator unless `prefer` is
 * "user". `administers` says if this listener has the admin routes. A node that cannot tell throws, since that is not
 * the same as nobody.
 */
export async function identify(prefer) {
  const credential = storedCredential();
  const operator = await ask("console/session", credential, [401, 404]);
  if (operator.status === 404) return { administers: false };
  // Another tab may have signed in meanwhile.
  if (operator.status === 401 && storedCredential().half === credential.half) keepHalf(null);
  const asOperator = !(operator instanceof Problem) && {
    operator,
    credential,
    key: operator.username,
    name: operator.username,
  };
  const found = prefer === "user" ? (await findUser()) || asOperator : asOperator || (await findUser());
  return { ...found, administers: true };
}

export async function signIn(kind, values) {
  if (kind === "operator") keepHalf((await send("POST", "console/session", values)).half);
  else await send("POST", "v1/auth/login", { ...values, cookies: true });
  const who = await identify(kind);
  if (!who.key) throw new Error("The browser did not keep the cookie. Open the console over HTTPS.");
  return who;
}

/** Keeps whose sign-out is not yet certain, so that the tab sees it through after a reload. */
export function keepLeaver(who) {
  if (!who) return sessionStorage.removeItem(LEAVER);
  const me = who.me && { tenant_id: who.me.tenant_id };
  sessionStorage.setItem(LEAVER, JSON.stringify({ key: who.key, name: who.name, me }));
}

export const storedLeaver = () => JSON.parse(sessionStorage.getItem(LEAVER));

/** Ends the session of `who`, and never that of someone who has signed in since. It throws unless that is certain. */
export async function signOut(who) {
  const now = await identify(who.me && "user");
  if (now.key !== who.key) return;
  const [method, url] = who.me ? ["POST", "v1/auth/logout"] : ["DELETE", "console/session"];
  await send(method, url, undefined, { as: now.credential }).catch(unless([401]));
}

/** The account page is at the issuer, which need not be where the console is. */
export const accountPage = (tenant) => withQuery("console/account", { tenant });
