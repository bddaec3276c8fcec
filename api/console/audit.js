// Searching the cluster's audit trail, or a tenant's audit.

import { withQuery } from "./api.js";
import { badge, heading, none, notice, time, titled, whole } from "./dom.js";
import { search } from "./form.js";
import { list } from "./table.js";

/** The form gives local times. Anything else is left for the node to refuse. */
const moment = (local) => (Date.parse(local) ? new Date(local).toISOString() : local);

const gaps = ({ unanswered, complete_since: since }) => [
  unanswered?.length > 0 && notice("warn", `Activity is missing from ${unanswered.join(", ")}, which did not answer.`),
  since && notice("warn", "Activity from before ", time(since), " has been rotated away."),
];

/** What the target is, for the kinds that have one beside their subject. */
const TARGETS = { delegation: "for", workload: "issued by" };

function about({ kind, subject, target, action, resource, reason, tenant_id: tenant, ...event }, view) {
  const parts = [
    action,
    resource,
    reason,
    subject && target && TARGETS[kind] && `${TARGETS[kind]} ${target}`,
    event.delegated_to?.length && `through ${event.delegated_to.toReversed().join(" → ")}`,
    event.api_key_id && `API key ${event.api_key_id}`,
    !view.tenant && tenant && `tenant ${tenant}`,
  ];
  const detail = parts.filter(Boolean).join(" · ");
  return subject || target || detail ? titled(subject || target || "", detail) : none();
}

export function audit(view) {
  const { actor, kind, subject, since, until } = view.query;
  const query = { actor, kind, subject, since: moment(since), until: moment(until) };
  const lead = view.tenant
    ? "Changes, sign-ins, delegations and decisions, from every node."
    : "What operators and admins did, replays, and refused peers.";
  return [
    heading("Audit", lead),
    search(view, [
      { name: "actor", label: "Actor", hint: view.tenant ? "Such as client:ID" : "Such as operator:admin" },
      { name: "kind", label: "Kind", hint: view.tenant ? "Such as sign_in" : "Such as key.rotate" },
      ...(view.tenant ? [{ name: "subject", label: "Subject" }] : []),
      { name: "since", label: "From", type: "datetime-local" },
      { name: "until", label: "To", type: "datetime-local" },
    ]),
    list({
      label: "Events",
      url: withQuery(`${view.base ?? "v1/admin"}/audit`, query),
      empty: "No event matches.",
      above: gaps,
      columns: {
        Time: (event) => time(event.at),
        Kind: (event) => titled(whole(event.kind), event.node),
        Actor: (event) => titled(event.actor, event.address),
        About: (event) => about(event, view),
        Outcome: ({ outcome, allowed, suspicious }) => [
          allowed === false ? badge("denied", "bad") : badge(outcome, outcome === "ok" ? "good" : "bad"),
          suspicious && badge("suspicious", "warn"),
        ],
      },
    }),
  ];
}
