// Showing a user by their address where a record has their id, and finding the id of one whom someone has named.

import { call } from "./api.js";
import { code, fill, h } from "./dom.js";

/** The most names that one request takes. */
export const MAX_NAMES = 1000;

export const USER_HINT = "Their address, username or id.";

/** The users who have these ids, addresses or usernames, by what was given. */
export async function lookUp(base, names) {
  const users = [...new Set(names.map(String))];
  const { items } = users.length ? await call("POST", `${base}/user-lookup`, { users }) : { items: [] };
  return new Map(items.map((user) => [user.given, user]));
}

/** The id of the user with this id, address or username. Where nobody has it, the node is left to say so. */
export const idOf = async (view, name) => String((await lookUp(view.base, [name])).get(name)?.id ?? name);

/** What people know a user by. */
export const nameOf = (user) => user.email || user.username || String(user.id);

/**
 * Names the users among `ids`, with one request: `name(id)` as text, and `show(id)` as an element. Whoever is not a
 * user, or cannot be looked up now, keeps their id.
 */
export async function directory(base, ids) {
  const wanted = [...new Set(ids.filter((id) => id || id === 0))].slice(0, MAX_NAMES);
  const found = await lookUp(base, wanted).catch(() => new Map());
  // The id of someone who has been deleted can be another's username.
  const userOf = (id) => [found.get(String(id))].find((user) => user && String(user.id) === String(id));
  const name = (id) => (userOf(id) ? nameOf(userOf(id)) : String(id));
  const show = (id) => (userOf(id) ? h("bdi", { title: `Id ${id}` }, name(id)) : code(id));
  return { userOf, name, show };
}

/** An element with the user's id, until their address is known. */
export function person(view, id) {
  const element = h("span", {}, id);
  directory(view.base, [id]).then((people) => fill(element, people.name(id)));
  return element;
}

/** For a list's `read`. Each item gets the page's directory as `people`, in which are the users of `idsOf(item)`. */
export const withPeople = (base, idsOf) => async (url) => {
  const page = await call("GET", url);
  const people = await directory(base, page.items.flatMap(idsOf));
  page.items.forEach((item) => Object.assign(item, { people }));
  return page;
};
