// What the console shows in place of its pages: to someone who is not signed in, is leaving, or has no business here.

import { every } from "./api.js";
import { button, failure, h, notice, patch, toolbar } from "./dom.js";
import { form } from "./form.js";
import { accountPage, signIn, signOut } from "./identity.js";

const RETRY_MS = 2000;

const gate = (title, ...content) => h("main", { class: "gate" }, h("h1", { tabindex: -1 }, title), content);
const toAccount = (tenant, text = "your account page") => h("a", { href: accountPage(tenant) }, text);
const strong = (name) => h("strong", {}, h("bdi", {}, name));

const named = (name, label) => ({ name, label, required: true, autocomplete: "username" });
const PASSWORD = {
  name: "password",
  label: "Password",
  type: "password",
  required: true,
  autocomplete: "current-password",
};
const OTP = { name: "otp", label: "One-time code", hint: "Only if you use an authenticator." };

function explained(problem, tenant) {
  if (problem.code !== "second_factor_required") return problem;
  const advice = ["Set one up on ", toAccount(tenant), ", and then sign in here with its code."];
  return Object.assign(new Error("You need a second factor, and the console takes only an authenticator app."), {
    advice,
  });
}

/** `ended` is the kind of session that has just ended, if one has. */
export function signInGate({ route, tenant: inRoute, query }, ended, enter) {
  const tenant = inRoute ?? query.tenant;
  const kind = query.as ?? ended ?? (tenant ? "user" : "operator");
  const fields =
    kind === "operator"
      ? [named("username", "Username"), PASSWORD]
      : [
          { name: "tenant", label: "Tenant", required: true, value: tenant ?? "default" },
          named("identity", "Address or username"),
          PASSWORD,
          { ...OTP, autocomplete: "one-time-code" },
        ];
  const submit = (values) =>
    signIn(kind, values).then(enter, (problem) => Promise.reject(explained(problem, values.tenant)));
  const tab = (label, as) =>
    h("a", { href: `#/${inRoute ? route : ""}?as=${as}`, "aria-current": as === kind && "page" }, label);
  const tabs = [tab("Operator", "operator"), tab("Tenant admin", "user")];
  return gate(
    "Sign in to Quorate",
    h("nav", { class: "tabs", "aria-label": "Kind of account" }, tabs),
    ended && notice("warn", "Your session has ended. Sign in again."),
    form({ fields, action: "Sign in", submit }),
    kind !== "operator" && h("p", { class: "soft" }, "Not an admin? Go to ", toAccount(tenant), "."),
  );
}

/** It goes on trying, since whoever asked may have walked away. */
export function signOutGate(who, signal, { done, stay }) {
  const state = h("div", {}, h("p", { role: "status" }, "Signing out…"));
  async function attempt() {
    try {
      await signOut(who);
      if (!signal.aborted) done();
    } catch (problem) {
      const message = `You are not signed out yet. ${problem.message}`;
      const advice = "Keep this page open, and it goes on trying. Until then, anyone at this browser can act as you.";
      patch(state.firstChild, h("div", {}, failure({ message, advice }), toolbar(button("Stay signed in", stay))));
    }
  }
  every(RETRY_MS, signal, attempt, { evenHidden: true });
  return gate("Sign out", state);
}

export const someoneElseGate = (before, now, enter) =>
  gate(
    "Someone else is signed in",
    h(
      "p",
      {},
      ["This tab was for ", strong(before.name), before.me && ` of ${before.me.tenant_id}`],
      [", and the browser is now signed in as ", strong(now.name), now.me && ` of ${now.me.tenant_id}`],
      ". This tab has done nothing under that account.",
    ),
    toolbar(button("Continue with that account", enter, { kind: "solid" })),
  );

export const noAdminGate = ({ name, me }, leave) =>
  gate(
    "The console is for admins",
    h("p", {}, "You are signed in as ", strong(name), `, who is not an admin of ${me.tenant_id}.`),
    h("p", {}, "Your password, devices and second factors are on ", toAccount(me.tenant_id), "."),
    toolbar(button("Sign out", leave)),
  );

export const elsewhereGate = ({ tenant, query }) =>
  gate(
    "The console is not served here",
    h("p", {}, "Operators and admins use it at the cluster's admin address. Ask an operator for that."),
    h("p", {}, "Your password, devices and second factors are on ", toAccount(tenant ?? query.tenant), "."),
  );

export const unavailableGate = (problem, retry) => gate("Quorate is unavailable", failure(problem, retry));
