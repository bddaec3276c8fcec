// Whom an API or a client is shared with: "*" for every tenant, or a list of ids.

import { badge, soft, someOf } from "./dom.js";

const EVERY = "*";
const MOST_NAMED = 5;

export const tenantsField = (tenants = []) => ({
  name: "tenants",
  label: "Tenants",
  type: "lines",
  rows: 5,
  hint: "One id on each line, or * alone for every tenant, those to come included.",
  value: [tenants].flat(),
});

/** What the field held, as a node takes it. */
export const tenantsOf = (lines) => (lines.length === 1 && lines[0] === EVERY ? EVERY : lines);

const named = (ids) => someOf(ids, MOST_NAMED);

export const sharedWith = (tenants = []) =>
  tenants === EVERY ? badge("every tenant", "accent") : tenants.length ? named(tenants) : soft("nobody");

/** The warning for `ask`, if some tenant would lose its tokens. The owner never does. */
export function lossOf(name, owner, before = [], after) {
  // A node refuses a * among ids.
  if (after.includes(EVERY)) return null;
  const kept = new Set([owner, ...after].filter(Boolean));
  const leaving = before === EVERY ? null : before.filter((id) => !kept.has(id));
  if (leaving?.length === 0) return null;
  const who = leaving ? named(leaving) : `every tenant${kept.size ? ` but ${named([...kept])}` : ""}`;
  return {
    title: `Take ${name} away?`,
    text: `It is taken from ${who}. Their tokens for it end at once, and sharing it again revives none.`,
    action: "Take it away",
  };
}
