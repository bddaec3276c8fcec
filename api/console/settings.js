// A tenant's settings.

import { call } from "./api.js";
import { brandingFields, preview } from "./branding.js";
import { editing } from "./dialog.js";
import { badge, code, h, heading, none, section, titled } from "./dom.js";
import { readAgain, reading } from "./reading.js";
import { registration } from "./registration.js";
import { pairs } from "./table.js";

const check = (name, label) => ({ name, label, type: "check" });

const SIGNING_IN = [
  {
    name: "sign_in",
    label: "People are checked by",
    type: "select",
    options: ["password", "backend", "upstream"],
    hint: "Their password here, your own backend, or a provider alone. Admins can always use their password.",
  },
  check("show_password_form", "Offer the password form beside the providers"),
  check("registration", "People can create an account"),
  check("require_verified_email", "Require a verified address"),
  check("require_second_factor", "Require a second factor"),
  check("replay_ends_all_sessions", "A replayed refresh token ends all of that person's sessions"),
];

const ROLES = [
  { name: "admin_role", label: "Second admin role", hint: "It makes an admin, as the role admin does." },
  {
    name: "permission_levels",
    label: "Permission levels",
    type: "lines",
    rows: 4,
    // No merge could know where each admin's lines belong among the other's.
    ordered: true,
    hint: "GROUP = LEVEL, one on each line. The first group that a user has gives the claim permission_level.",
  },
  { name: "default_permission_level", label: "Default permission level", required: true },
];

const BACKEND = [
  { name: "login_url", label: "Login URL", type: "url", hint: "Empty for no backend." },
  { name: "register_url", label: "Registration URL", type: "url" },
];

const SECRET = {
  name: "secret",
  label: "Secret",
  type: "password",
  autocomplete: "new-password",
  hint: "Sent to it as a Bearer token. It is never shown, so give it again with every change.",
};

function level(line) {
  // A group from a directory can have = in its name.
  const [, group, name] = line.match(/^(.+?)\s*=\s*([^=]+)$/) ?? [];
  if (!group) throw new Error(`Permission levels: write “${line}” as GROUP = LEVEL.`);
  return { group, level: name };
}

const filled = (fields, values) => fields.map((field) => ({ ...field, value: values?.[field.name] }));

function shown({ type, value }) {
  if (type === "check") return value ? badge("on", "good") : badge("off");
  if (type === "lines") return value.length ? value.map((line) => h("div", {}, code(line))) : none();
  return value || none();
}

/** Each is a section with a form of its own. The rest of its members are for `editing`. */
const PARTS = {
  Branding: {
    fields: brandingFields,
    preview,
    request: ({ name, ...changed }) => ({ name, settings: changed }),
    summary: (tenant) => h("section", { class: "list" }, preview({ ...tenant.settings, name: tenant.name })),
  },
  "Signing in": {
    fields: (tenant) => filled(SIGNING_IN, tenant.settings),
    request: (changed) => ({ settings: changed }),
    warn: (changed) =>
      changed.require_second_factor && {
        title: "Require a second factor?",
        text: "It holds for admins too, who then need an authenticator app to sign in to the console.",
        action: "Require it",
      },
  },
  "Your own backend": {
    fields: (tenant) => [...filled(BACKEND, tenant.settings.backend), SECRET],
    request(changed, tenant) {
      const { login_url: login, register_url: register, secret } = { ...tenant.settings.backend, ...changed };
      if (!login && (changed.register_url || secret)) throw new Error("A backend needs a login URL.");
      return { settings: { backend: login ? { login_url: login, register_url: register || null, secret } : null } };
    },
    warn: (changed, tenant) =>
      tenant.settings.backend &&
      changed.login_url !== "" &&
      !changed.secret && {
        title: "Save it with no secret?",
        text: "The backend is replaced as a whole, so a secret that it has now is no longer sent.",
        action: "Save with no secret",
      },
  },
  Roles: {
    fields(tenant) {
      const levels = tenant.settings.permission_levels.map((row) => `${row.group} = ${row.level}`);
      return filled(ROLES, { ...tenant.settings, permission_levels: levels });
    },
    request: ({ admin_role: role, permission_levels: levels, ...changed }) => ({
      settings: { ...changed, admin_role: role === "" ? null : role, permission_levels: levels?.map(level) },
    }),
  },
};

function part(view, tenant, [title, { summary, ...options }]) {
  const about = title.toLowerCase();
  const change = editing("Change", { ...options, about, title, url: view.base, record: tenant, then: readAgain });
  const facts = options.fields(tenant).filter((field) => field !== SECRET);
  const rows = facts.map((field) => [field.label, shown(field)]);
  return [section(title, change), summary?.(tenant) ?? pairs(title, rows)];
}

const row = (title, text, control) => h("div", { class: "setting" }, h("div", {}, titled(title, text)), control);

function sessions(view) {
  const builtIn = h("a", { href: view.link("clients", { id: `quorate:${view.tenant}` }) }, "The built-in client");
  const signOut = h("a", { href: view.link("sessions", {}) }, "Sign everyone out");
  return h(
    "section",
    { class: "list" },
    row("Audiences and lifetimes", "Those of sign-ins that come through no client of yours.", builtIn),
    row("After an incident", "End every session, whichever client opened it.", signOut),
  );
}

export function settings(view) {
  const parts = reading(h("div", { class: "settings" }), async () => {
    const tenant = await call("GET", view.base);
    return Object.entries(PARTS).map((entry) => part(view, tenant, entry));
  });
  return [
    heading("Settings", "How this tenant's pages look, and how its people sign in."),
    parts,
    registration(view, "Self-registration of clients"),
    section("Sessions"),
    sessions(view),
  ];
}
