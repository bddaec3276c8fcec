// Whether clients may register themselves in a tenant, and what they may then ask for.

import { call } from "./api.js";
import { editing } from "./dialog.js";
import { badge, h, section, titled } from "./dom.js";
import { readAgain, reading } from "./reading.js";

const MODES = {
  off: "Only an admin can add a client.",
  token: "A client can register with a token of one that has the permission register.",
  open: "Any client can register, or name its metadata document, and then ask people for their consent.",
};

const fields = (settings) => [
  {
    name: "client_registration",
    label: "Registration",
    type: "select",
    options: Object.keys(MODES),
    hint: "With token, it takes a token of a client that has the permission register. MCP clients need open.",
    value: settings.client_registration,
  },
  {
    name: "any",
    label: "They may ask for any of this tenant's audiences that is a URL",
    type: "check",
    value: !settings.registration_audiences,
  },
  {
    name: "listed",
    label: "Or only for these audiences",
    type: "lines",
    hint: "One on each line, here and below.",
    value: settings.registration_audiences,
  },
  {
    name: "registration_scopes",
    label: "Scopes",
    type: "lines",
    hint: "Those that they may ask for, beside OpenID Connect's.",
    value: settings.registration_scopes,
  },
];

/** The settings that have changed. Two fields stand for the audiences, since null and the empty list are opposites. */
function changes({ any, listed, ...changed }, { registration_audiences: old }) {
  if (any === undefined && listed === undefined) return changed;
  const [isAny, audiences] = [any ?? !old, listed ?? old ?? []];
  if (isAny && audiences.length) throw new Error("Either list audiences and clear the box above them, or list none.");
  return { ...changed, registration_audiences: isAny ? null : audiences };
}

function reach({ registration_audiences: audiences, registration_scopes: scopes }) {
  const named = audiences ? audiences.join(", ") || "none" : "any of this tenant's that is a URL";
  return `Audiences: ${named}. Scopes: ${["OpenID Connect's", ...scopes].join(", ")}.`;
}

export function registration(view, title = "Self-registration") {
  const content = reading(h("section", { class: "list" }), async () => {
    const tenant = await call("GET", view.base);
    const mode = tenant.settings.client_registration;
    const change = editing("Change", {
      about: "self-registration",
      title: "Self-registration",
      url: view.base,
      record: tenant,
      fields: ({ settings }) => fields(settings),
      request: (values, { settings }) => ({ settings: changes(values, settings) }),
      then: readAgain,
    });
    const detail = mode !== "off" && reach(tenant.settings);
    const state = titled([badge(mode, mode === "open" ? "warn" : ""), MODES[mode]], detail);
    return h("div", { class: "setting" }, h("div", {}, state), change);
  });
  return [section(title), content];
}
