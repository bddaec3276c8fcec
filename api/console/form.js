// Forms, of the fields that controls.js describes. Those that few people need can be folded away, as
// {group, fields, open?}. A list that is `ordered` is not merged with someone else's.

import { control } from "./controls.js";
import { failure, fill, h } from "./dom.js";
import { toJson } from "./json.js";

/** The elements for `fields`. Each control is added to `controls`, with the value that it starts with as `first`. */
function layOut(fields, controls) {
  return fields.filter(Boolean).map((field) => {
    if (field.group)
      return h("details", { open: field.open }, h("summary", {}, field.group), layOut(field.fields, controls));
    const [element, read] = control(field);
    controls.push({ name: field.name, element, read, first: read() });
    return element;
  });
}

const same = (one, other) => toJson(one) === toJson(other);
const flattened = (fields) =>
  fields.filter(Boolean).flatMap((field) => (field.group ? flattened(field.fields) : field));

/** A list with what was added to `first` and taken from it, here and by someone else. */
const merged = (first, mine, theirs) => [
  ...mine.filter((item) => theirs.includes(item) || !first.includes(item)),
  ...theirs.filter((item) => !first.includes(item) && !mine.includes(item)),
];

function inWords(value) {
  if (typeof value === "boolean") return value ? "on" : "off";
  if (value === null || value.length === 0) return "empty";
  return Array.isArray(value) ? value.join(", ") : typeof value === "string" ? `“${value}”` : toJson(value);
}

/** Brings in `field` as someone else has left it, and keeps what was typed. Returns what to say, if they changed it. */
function takeIn(shown, field) {
  const [first, mine, theirs] = [shown.first, shown.read(), control(field)[1]()];
  if (same(first, theirs)) return null;
  shown.first = theirs;
  if (same(mine, theirs)) return null;
  const news = field.type === "image" ? `${field.label} has changed.` : `${field.label} is now ${inWords(theirs)}.`;
  const isTyped = !same(mine, first);
  if (isTyped && (field.ordered || !Array.isArray(mine))) return `${news} Saving replaces that with yours.`;
  const value = isTyped ? merged(first, mine, theirs) : field.value;
  const options = field.type === "checks" ? [...new Set([...field.options, ...mine])] : field.options;
  const [element, read] = control({ ...field, value, options });
  shown.element.replaceWith(element);
  Object.assign(shown, { element, read });
  return isTyped ? `${news} The form has both their change and yours.` : news;
}

/**
 * `submit` gets the values that are not empty, or with `editing` those that were changed, so that nobody else's
 * change is undone. What it throws is shown, and what was typed stays. Its second argument takes the fields of a newer
 * version of the record into the form, and returns `{news, isSaved}`: what differs, and whether all is saved.
 * `preview` shows what the values would look like.
 */
export function form({ fields = [], action, danger, editing, submit, preview, beside, inline }) {
  const controls = [];
  const elements = layOut(fields, controls);
  const wanted = ({ read, first }) => (editing ? !same(read(), first) : read() !== "" && read() !== null);
  const valuesOf = (some) => Object.fromEntries(some.map(({ name, read }) => [name, read()]));
  const previewed = preview && h("div");
  const oninput = () => preview && fill(previewed, preview(valuesOf(controls)));
  function catchUp(newer) {
    const pairs = flattened(newer).map((field) => [controls.find(({ name }) => name === field.name), field]);
    const news = pairs.map(([shown, field]) => shown && takeIn(shown, field)).filter(Boolean);
    oninput();
    return { news, isSaved: !controls.some(wanted) };
  }
  const errors = h("div", { class: "errors" });
  const go = h("button", { class: danger ? "danger solid" : "solid" }, action);
  async function onsubmit(event) {
    event.preventDefault();
    if (go.ariaDisabled) return;
    go.ariaDisabled = "true";
    fill(errors);
    try {
      await submit(valuesOf(controls.filter(wanted)), catchUp);
    } catch (problem) {
      fill(errors, failure(problem)).scrollIntoView({ block: "nearest" });
    } finally {
      go.ariaDisabled = null;
    }
  }
  const buttons = h("div", { class: "toolbar" }, beside, go);
  oninput();
  return h("form", { class: inline && "inline", onsubmit, oninput }, elements, previewed, errors, buttons);
}

/** A form that puts its values in the page's address, so that a search can be linked to and gone back to. */
export function search(view, fields, action = "Search") {
  const filled = fields.map((field) => ({ ...field, value: view.query[field.name] }));
  return form({ fields: filled, action, inline: true, submit: (query) => view.go(query) });
}
