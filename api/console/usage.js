// What a tenant uses of its quotas, and its domains.

import { call } from "./api.js";
import { badge, h, heading, none, section, soft, titled, words } from "./dom.js";
import { reading } from "./reading.js";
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
  const content = reading(h("div"), async () => {
    const [tenant, used] = await Promise.all([call("GET", view.base), call("GET", `${view.base}/usage`)]);
    const domains = tenant.domains.length
      ? h("div", { class: "setting" }, words(tenant.domains))
      : h("p", { class: "empty" }, "There are none. A shared application finds a tenant by an address's domain.");
    return [
      section("Quotas", view.isSuper && editingTenant(tenant, content.reload)),
      quotas(tenant, used),
      section("Domains"),
      h("section", { class: "list" }, domains),
    ];
  });
  return [heading("Usage", "This tenant's quotas and domains, which only a super operator can set."), content];
}
