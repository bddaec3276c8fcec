// Who is at the console, and signing in and out.

import { Problem, keepHalf, path, refresh, send } from "./api.js";
import { h, notice } from "./dom.js";
import { form } from "./form.js";

const unless = (statuses) => (problem) => (statuses.includes(problem.status) ? problem : Promise.reject(problem));

/** A tenant can name another role that makes an admin, in a setting that only its admins can read. */
async function isAdmin({ user, tenant_id: tenant }) {
  if (!user?.roles.length) return false;
  if (user.roles.includes("admin")) return true;
  return !((await send("GET", path`v1/tenants/${tenant}`).catch(unless([401, 403]))) instanceof Problem);
}

/**
 * `{operator}` or `{me, isAdmin}` for whoever is signed in. `administers` says if this listener has the admin routes.
 * A node that cannot tell throws, since that is not the same as nobody.
 */
export async function identify() {
  delete document.body.dataset.role;
  const operator = await send("GET", "console/session").catch(unless([401, 404]));
  if (!(operator instanceof Problem)) return { operator, administers: true };
  if (operator.status === 401) keepHalf(null);
  const ask = () => send("GET", "v1/me").catch(unless([401, 403]));
  let me = await ask();
  if (me instanceof Problem && (await refresh())) me = await ask();
  const administers = operator.status !== 404;
  if (me instanceof Problem) return { me: null, administers };
  return { me, administers, isAdmin: administers && (await isAdmin(me)) };
}

export const signOut = (who) => (who.operator ? send("DELETE", "console/session") : send("POST", "v1/auth/logout"));

const PASSWORD = {
  name: "password",
  label: "Password",
  type: "password",
  required: true,
  autocomplete: "current-password",
};
const named = (name, label) => ({ name, label, required: true, autocomplete: "username" });

export function signIn({ who, place: { route, tenant, page, query }, ended, restart }) {
  const kind = query.as ?? ended ?? (page === "account" || (tenant ?? query.tenant) ? "user" : "operator");
  const asOperator = who.administers && kind === "operator";
  const fields = asOperator
    ? [named("username", "Username"), PASSWORD]
    : [
        { name: "tenant", label: "Tenant", required: true, value: tenant ?? query.tenant ?? "default" },
        named("identity", "Address or username"),
        PASSWORD,
        {
          name: "otp",
          label: "One-time code",
          hint: "Only if you use an authenticator.",
          autocomplete: "one-time-code",
        },
      ];
  async function submit(values) {
    if (asOperator) keepHalf((await send("POST", "console/session", values)).half);
    else await send("POST", "v1/auth/login", { ...values, cookies: true });
    const now = await identify();
    if (!now.operator && !now.me) throw new Error("The browser did not keep the cookie. Open the console over HTTPS.");
    restart(now);
  }
  const tab = (label, as) =>
    h("a", { href: `#/${tenant ? route : ""}?as=${as}`, "aria-current": as === kind && "page" }, label);
  const tabs = [tab("Operator", "operator"), tab("User or tenant admin", "user")];
  return h(
    "main",
    { class: "gate" },
    h("h1", { tabindex: -1 }, "Sign in to Quorate"),
    who.administers && h("nav", { class: "tabs", "aria-label": "Kind of account" }, tabs),
    ended && notice("warn", "Your session has ended. Sign in again."),
    form({ fields, action: "Sign in", submit }),
    asOperator &&
      h(
        "p",
        { class: "soft" },
        "This ends any other session of yours, the command line's too. If that happens often, a staff account is locked.",
      ),
  );
}
