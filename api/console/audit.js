// Searching the cluster's audit trail, or a tenant's audit.

import { call, path, withQuery } from "./api.js";
import { badge, h, heading, none, notice, time, titled, whole } from "./dom.js";
import { search } from "./form.js";
import { directory, idOf } from "./people.js";
import { list } from "./table.js";

const MINUTE_MS = 60_000;
const MOST_NAMED = 3;

/** The form gives local times, to the minute. Anything else is left for the node to refuse. */
const moment = (local, laterMs = 0) =>
  Date.parse(local) ? new Date(Date.parse(local) + laterMs).toISOString() : local;

const gaps = ({ unanswered, complete_since: since }) => [
  unanswered?.length > 0 && notice("warn", `Activity is missing from ${unanswered.join(", ")}, which did not answer.`),
  since && notice("warn", "Activity from before ", time(since), " has been rotated away."),
];

/** What the target is, for the kinds that have one beside their subject. */
const TARGETS = { delegation: "for", workload: "issued by", decision: "by the policy" };
const OF_KINDS = { session: "session", api_key: "API key" };

const BY_ID = " This page knows users only by id. A tenant's own Audit page finds them by address.";

const NOT_A_USER = /^(system|anonymous)$|^(operator|client):/;

const userIn = (actor) => actor.match(/^user:(.+)/)?.[1];

/** The target of a change to users' policies is `ID to USER, USER` or `ID of USER`. No user's id has a colon. */
function policyIn({ kind, target }) {
  const [, what, users] = (kind.startsWith("policy.") && target?.match(/^(\S+ (?:to|of)) ([^:]+)$/)) || [];
  return what && { what, users: users.split(", ") };
}

const usersIn = (event) => [
  userIn(event.actor),
  event.subject,
  event.impersonator_id,
  ...(policyIn(event)?.users.slice(0, MOST_NAMED) ?? []),
];

const joined = (parts, separator) => parts.flatMap((part, index) => (index ? [separator, part] : [part]));

/** Gives each event its tenant's directory, as `people`. Staff may not read users, and so see ids. */
async function addPeople(view, events) {
  const add = async ([tenant, own]) => {
    const ids = tenant && (view.tenant || view.isSuper) ? own.flatMap(usersIn) : [];
    const people = await directory(path`v1/tenants/${tenant}`, ids);
    own.forEach((event) => Object.assign(event, { people }));
  };
  await Promise.all([...Map.groupBy(events, (event) => event.tenant_id)].map(add));
}

/** The node wants an id, where someone has typed an address. */
async function actorIn(view) {
  const { actor } = view.query;
  return view.tenant && actor && !NOT_A_USER.test(actor) ? `user:${await idOf(view, userIn(actor) ?? actor)}` : actor;
}

function actorOf({ actor, address, impersonator_id: admin, people }) {
  const user = userIn(actor);
  const name = people.userOf(user) ? people.show(user) : actor;
  return admin && admin !== user
    ? titled([name, ", impersonated by ", people.show(admin)], address)
    : titled(name, address);
}

function titleOf(event) {
  const { subject, target, people } = event;
  const policy = policyIn(event);
  if (!policy) return people.userOf(subject) ? people.show(subject) : subject || target;
  const named = policy.users.slice(0, MOST_NAMED).map(people.show);
  return [`${policy.what} `, joined(named, ", "), policy.users.length > MOST_NAMED && " and others"];
}

/** To all that belongs to an impersonation. Its id may start as another's does, so the end is shown. */
const linkTo = (view, id) =>
  whole(h("a", { href: view.link("audit", { target: id }) }, `impersonation …${id.slice(-6)}`));

function about(event, view) {
  const { kind, subject, target, impersonation_id: impersonation, tenant_id: tenant } = event;
  const role = TARGETS[kind] ?? OF_KINDS[kind.split(".")[0]];
  const parts = [
    event.action,
    event.resource,
    event.role && `role ${event.role}`,
    event.group && `group ${event.group}`,
    event.reason,
    subject && target && target !== subject && role && `${role} ${target}`,
    event.delegated_to?.length && `through ${event.delegated_to.toReversed().join(" → ")}`,
    event.api_key_id && `API key ${event.api_key_id}`,
    impersonation && linkTo(view, impersonation),
    !view.tenant && tenant && `tenant ${tenant}`,
  ].filter(Boolean);
  const title = titleOf(event);
  return title || parts.length ? titled(title ?? "", parts.length > 0 && joined(parts, " · ")) : none();
}

export function audit(view) {
  const { actor, kind, subject, target, since, until } = view.query;
  const query = { kind, subject, target, since: moment(since), until: moment(until, MINUTE_MS - 1) };
  const lead = view.tenant
    ? "Changes, sign-ins, delegations and decisions, from every node."
    : "What operators and admins did, replays, and refused peers.";
  async function read(url) {
    const page = await call("GET", withQuery(url, { actor: await actorIn(view) }));
    await addPeople(view, page.items);
    return page;
  }
  return [
    heading("Audit", lead),
    search(view, [
      { name: "actor", label: "Actor", hint: view.tenant ? "An address, or client:ID" : "Such as operator:admin" },
      { name: "kind", label: "Kind", hint: view.tenant ? "Such as sign_in" : "Such as key.rotate" },
      ...(view.tenant ? [{ name: "subject", label: "Subject", hint: "Whom it is about" }] : []),
      { name: "target", label: "Target", hint: view.tenant ? "An address, or an id" : "Such as a client's id" },
      { name: "since", label: "From", type: "datetime-local" },
      { name: "until", label: "To", type: "datetime-local" },
    ]),
    list({
      label: "Events",
      url: withQuery(`${view.base ?? "v1/admin"}/audit`, query),
      read,
      empty: ["No event matches.", !view.tenant && `${actor} ${target}`.includes("@") && BY_ID],
      above: gaps,
      columns: {
        Time: (event) => time(event.at),
        Kind: (event) => titled(whole(event.kind), event.node),
        Actor: actorOf,
        About: (event) => about(event, view),
        Outcome: ({ outcome, allowed, suspicious }) => [
          allowed === false ? badge("denied", "bad") : badge(outcome, outcome === "ok" ? "good" : "bad"),
          suspicious && badge("suspicious", "warn"),
        ],
      },
    }),
  ];
}
