// JSON whose whole numbers can be too long for a double, as a user's id or attribute can. Such a number is read as
// text, and is a number again when the object or array that held it is written.

/** For each object or array, the names of its members that were such numbers. */
const longs = new WeakMap();

export const fromJson = (text) =>
  JSON.parse(text, function (name, value, raw) {
    if (!raw || typeof value !== "number" || Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
    longs.set(this, (longs.get(this) ?? new Set()).add(name));
    return raw.source;
  });

export function toJson(value, indent) {
  function exact(name, member) {
    return longs.get(this)?.has(name) ? JSON.rawJSON(member) : member;
  }
  return JSON.stringify(value, exact, indent);
}

/** The JSON of one member, which by itself would not be known for such a number. */
export const memberToJson = (holder, name) => (longs.get(holder)?.has(name) ? holder[name] : toJson(holder[name]));
