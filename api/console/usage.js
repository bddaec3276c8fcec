// What a tenant uses of its quotas, and its domains.

import { call } from "./api.js";
import { badge, failure, fill, h, heading, none, section, soft, titled, words } from "./dom.js";
import { table } from "./table.js";
import { QUOTAS, editingTenant } from "./tenants.js";

const number = (value) => value.toLocaleString("en");

function quotas(tenant, used) {
  const columns = {
    Quota: ({ name, label }) => titled(label, !(name in used) && "on each node"),
    "In use": ({ name }) =>
      name in used
        ? [number(used[name]), " ", used[name] >= (used.quotas[name] ?? Infinity) && badge("full", "bad")]
        : none(),
    Limit: ({ name }) =>
      used.quotas[name] === null
        ? soft("none")
        : titled(number(used.quotas[name]), tenant.quotas[name] === null && "the node's setting"),
  };
  return h("section", { class: "list" }, table({ label: "Quotas", columns }, QUOTAS));
}

export function usage(view) {
  const [edit, content] = [h("div"), h("div", {}, h("p", { class: "empty" }, "Loading…"))];
  function render([tenant, used]) {
    const focused = edit.contains(document.activeElement);
    fill(edit, view.isSuper && editingTenant(tenant, show));
    if (focused) edit.firstChild.focus();
    const domains = tenant.domains.length
      ? h("div", { class: "setting" }, words(tenant.domains))
      : h("p", { class: "empty" }, "There are none. A shared application finds a tenant by an address's domain.");
    return [quotas(tenant, used), section("Domains"), h("section", { class: "list" }, domains)];
  }
  async function show() {
    content.ariaBusy = "true";
    const both = Promise.all([call("GET", view.base), call("GET", `${view.base}/usage`)]);
    fill(content, await both.then(render, (problem) => failure(problem, show))).ariaBusy = null;
  }
  show();
  return [heading("Usage", "This tenant's quotas and domains, which only a super operator can set.", edit), content];
}
